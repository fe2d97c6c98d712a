# There is no wheel for tf2_msgs, so setup.py builds the one message that /tf carries.
# colcon never looks inside another package: on stock ROS the real tf2_msgs is used.
cmake_minimum_required(VERSION 3.21)
project(tf2_msgs)

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)
include(../../cmake/drop_missing_includes.cmake)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
