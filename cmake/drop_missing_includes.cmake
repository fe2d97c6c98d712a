# The ROS wheels export include folders of the machine that built them, and CMake refuses
# folders that do not exist. Include this after rosidl_generate_interfaces. On stock ROS it
# changes nothing.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported})
  get_property(folders TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  set(kept)
  foreach(folder ${folders})
    if(EXISTS "${folder}" OR NOT IS_ABSOLUTE "${folder}")
      list(APPEND kept "${folder}")
    endif()
  endforeach()
  set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${kept})
endforeach()
