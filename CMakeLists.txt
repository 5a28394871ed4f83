cmake_minimum_required(VERSION 3.16)
project(markerless_mocap)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Body.msg msg/BodyArray.msg msg/BodyShape.msg msg/Joint.msg
  DEPENDENCIES geometry_msgs std_msgs)

# The Python package has another name than the ROS package, whose name the messages' module takes.
ament_python_install_package(markerless PACKAGE_DIR src/markerless)
install(DIRECTORY config msg DESTINATION ${PYTHON_INSTALL_DIR}/markerless)

install(PROGRAMS scripts/animator scripts/player scripts/recorder scripts/tracker DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/markerless DESTINATION bin)
install(DIRECTORY config examples launch rviz DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
