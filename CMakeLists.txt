# Compiles every Halide generator, for every instruction set, into one shared library (see docs/kernels.md),
# and the OpenFX plug-in.
cmake_minimum_required(VERSION 3.21)
project(ungrain LANGUAGES CXX)

option(UNGRAIN_HOST_ONLY "Compile only for this machine's best instruction set" OFF)
option(UNGRAIN_OFX "Compile the OpenFX plug-in" ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)
find_package(Threads REQUIRED)

set(package "${PROJECT_SOURCE_DIR}/core/ungrain")
set(kernels "${package}/kernels")
set(compiler "${kernels}/generators/_compile.py")
# -P keeps the generators' folder off sys.path, where their names could hide other modules.
set(compile "${Python_EXECUTABLE}" -B -P "${compiler}")

execute_process(COMMAND ${compile} describe
    OUTPUT_VARIABLE instruction_sets OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
list(POP_FRONT instruction_sets halide_include host_instruction_set)
if(UNGRAIN_HOST_ONLY)
    set(instruction_sets ${host_instruction_set})
endif()

set(objects "${PROJECT_BINARY_DIR}/halide_runtime${CMAKE_CXX_OUTPUT_EXTENSION}")
add_custom_command(OUTPUT "${objects}" COMMAND ${compile} runtime "${objects}"
    DEPENDS "${compiler}" COMMENT "Compiling Halide's runtime" VERBATIM)

file(GLOB generators CONFIGURE_DEPENDS "${kernels}/generators/[a-z]*.py")
# Listed, not traced into a depfile: pip's isolated builds delete the folder where CMake keeps those.
file(GLOB shared CONFIGURE_DEPENDS
    "${kernels}/generators/_*.py" "${package}/constants.py" "${package}/models/*/layout.py")
foreach(generator IN LISTS generators)
    cmake_path(GET generator STEM name)
    foreach(instruction_set IN LISTS instruction_sets)
        set(object "${PROJECT_BINARY_DIR}/${name}_${instruction_set}${CMAKE_CXX_OUTPUT_EXTENSION}")
        add_custom_command(OUTPUT "${object}" COMMAND ${compile} generator "${name}" "${instruction_set}" "${object}"
            DEPENDS "${generator}" ${shared} COMMENT "Compiling ${name} for ${instruction_set}" VERBATIM)
        list(APPEND objects "${object}")
    endforeach()
endforeach()

add_library(ungrain_kernels MODULE "${kernels}/runtime.cpp" ${objects})
target_compile_features(ungrain_kernels PRIVATE cxx_std_17)
target_include_directories(ungrain_kernels SYSTEM PRIVATE "${halide_include}")
target_link_libraries(ungrain_kernels PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(ungrain_kernels PROPERTIES PREFIX "lib" WINDOWS_EXPORT_ALL_SYMBOLS ON)
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # Another library's copy of Halide's runtime must not stand in for this one.
    target_link_options(ungrain_kernels PRIVATE "LINKER:-Bsymbolic")
endif()
install(TARGETS ungrain_kernels LIBRARY DESTINATION ungrain/kernels)

if(UNGRAIN_OFX)
    set(plugin "${PROJECT_BINARY_DIR}/ofx/ungrain.ofx")
    set(builder "${PROJECT_SOURCE_DIR}/ofx_bridge/build_plugin.py")
    file(GLOB plugin_sources CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/ofx_bridge/src/*")
    add_custom_command(OUTPUT "${plugin}" COMMAND "${Python_EXECUTABLE}" -B -P "${builder}" "${plugin}"
        DEPENDS "${builder}" ${plugin_sources} COMMENT "Compiling the OpenFX plug-in" VERBATIM)
    add_custom_target(ofx_plugin ALL DEPENDS "${plugin}")
    install(PROGRAMS "${plugin}" DESTINATION ungrain_ofx)
endif()
