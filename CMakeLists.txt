cmake_minimum_required(VERSION 3.16)
project(markerless_mocap)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The Python package has another name than the ROS package, whose name the messages' module takes.
ament_python_install_package(markerless PACKAGE_DIR src/markerless)
install(DIRECTORY config msg DESTINATION ${PYTHON_INSTALL_DIR}/markerless)

install(DIRECTORY scripts/ DESTINATION lib/${PROJECT_NAME} USE_SOURCE_PERMISSIONS PATTERN markerless EXCLUDE)
install(PROGRAMS scripts/markerless DESTINATION bin)
install(DIRECTORY config examples launch rviz DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
