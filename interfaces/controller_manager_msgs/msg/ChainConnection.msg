# The fields of the type of this name in ros2_control, as of ROS 2 Kilted.
string name
string[] reference_interfaces
