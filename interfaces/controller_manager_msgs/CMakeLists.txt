# There is no wheel for controller_manager_msgs, so setup.py builds the one service that we call.
# The definitions are unchanged copies from the Kilted branch of ros-controls/ros2_control.
# colcon never looks inside another package: on stock ROS the real package is used.
cmake_minimum_required(VERSION 3.21)
project(controller_manager_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/ChainConnection.msg msg/ControllerState.msg srv/ListControllers.srv)
include(../../cmake/drop_missing_includes.cmake)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
