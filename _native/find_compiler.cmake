# Sets RANDLA_HAS_COMPILER if the compiler that CMake would take can state its version. Nothing is
# compiled for this, so that a compiler which fails, or wrong flags, stay an error.

# macOS has a stub of this name that fails until the developer tools are installed.
function(take_if_it_runs program)
  execute_process(COMMAND ${program} ${ARGN} --version RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
  if(failed EQUAL 0)
    set(RANDLA_HAS_COMPILER ON PARENT_SCOPE)
  endif()
endfunction()

# The build backend sets CXX to the compiler that built Python, which this machine may not have.
if(Python_EXECUTABLE)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import sysconfig; print(*(sysconfig.get_config_var('CXX') or '').split()[:1])"
    OUTPUT_VARIABLE pythons_compiler OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()

set(RANDLA_HAS_COMPILER OFF)
if(CMAKE_CXX_COMPILER)  # a toolchain's or a packager's choice
  set(RANDLA_HAS_COMPILER ON)
elseif(EXISTS "$ENV{CXX}")
  take_if_it_runs("$ENV{CXX}")
elseif(NOT "$ENV{CXX}" STREQUAL "")
  separate_arguments(command NATIVE_COMMAND "$ENV{CXX}")
  take_if_it_runs(${command})
endif()
string(REGEX REPLACE " .*" "" first_word "$ENV{CXX}")
if(first_word STREQUAL "" OR first_word STREQUAL "${pythons_compiler}")
  set(names c++ g++ clang++)
  foreach(version RANGE 11 24)
    list(APPEND names g++-${version} clang++-${version})
  endforeach()
  if(CMAKE_HOST_WIN32)
    set(names clang++)
  endif()
  foreach(name ${names})
    if(NOT RANDLA_HAS_COMPILER)
      take_if_it_runs(${name})
      set(ENV{CXX} ${name})
    endif()
  endforeach()
endif()
