# Something that a person does, or has just done.

uint8 TAUGHT=0   # an action of the recognizer's model; sent once, shortly after it ends
uint8 POSTURE=1  # standing, sitting, crouching or lying; sent when it begins, and again when it ends
uint8 GESTURE=2  # left_hand_raised, right_hand_raised, both_hands_raised or waving; the same

# That of the BodyArray which settled it.
std_msgs/Header header

uint32 body  # the id in Body
string label
uint8 kind

# By the images' stamps. While it is ongoing, end is the latest of them.
builtin_interfaces/Time start
builtin_interfaces/Time end
bool ongoing

float32 score  # from 0 to 1, where 0.5 is a toss-up

uint8 INCIDENT=3  # the kind of fall; sent when it is found, and again when the person is up or lost
