cmake_minimum_required(VERSION 3.20)
project(mfc_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)

set(interface_dependencies action_msgs builtin_interfaces geometry_msgs std_msgs)
foreach(dependency IN LISTS interface_dependencies)
  find_package(${dependency} REQUIRED)
endforeach()
file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}"
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${interface_dependencies})

# Each generated source parses the same large headers, so a library builds several times sooner as
# one file. Whether its private names then clash depends on the generator's release.
set(UNITY_LIBRARIES "" CACHE STRING "Generated libraries to build as one file each")
foreach(library IN LISTS UNITY_LIBRARIES)
  set_target_properties(${PROJECT_NAME}__rosidl_${library} PROPERTIES
    UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endforeach()

# The generator has already called ament_python_install_package for this name, and a second call
# clashes with it. So the sources are laid over the generated package.
ament_get_python_install_dir(python_dir)
# A symlink install excludes only by the names of files: here bytecode, kernels and their locks.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${python_dir}/${PROJECT_NAME}"
  PATTERN __pycache__ EXCLUDE
  PATTERN "*.pyc*" EXCLUDE
  PATTERN "*.py3*" EXCLUDE
  PATTERN "*.lock" EXCLUDE)

# Install a program for `ros2 run` and launch files, and in any further folders that are named.
function(install_program name module arguments)
  set(program "${CMAKE_CURRENT_BINARY_DIR}/programs/${name}")
  configure_file(resource/program.in "${program}" @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
      GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(destination lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS "${program}" DESTINATION ${destination})
  endforeach()
endfunction()

foreach(node planner sampler simulator monitor follower)
  install_program(${node} ros.run "\"${node}\"")
endforeach()
install_program(mfc-planner cli "" bin)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
  PATTERN "*/__pycache__/*" EXCLUDE)

# Optional, so that a plain build needs no test tools.
find_package(ament_cmake_pytest QUIET)
if(BUILD_TESTING AND ament_cmake_pytest_FOUND)
  ament_add_pytest_test(pytest test WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}" TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
