// Which kernel tables this CPU and operating system can run. The caller checks their results.
#pragma once

#include <string>
#include <vector>

#include "kernels/table.hpp"

namespace randla {

struct InstructionSet {
  std::string name;
  Kernels kernels;
};

// From the plainest to the fastest. Looking for AMX asks the system for it, which enlarges the
// process's signal frames for good, so a caller that will not use it leaves it out.
const std::vector<InstructionSet>& instruction_sets(bool with_amx = true);

}  // namespace randla
