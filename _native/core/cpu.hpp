// Which kernel tables this CPU and operating system can run.
#pragma once

#include <string>
#include <vector>

#include "kernels/table.hpp"

namespace randla {

struct InstructionSet {
  std::string name;
  Kernels kernels;
};

// From the plainest to the fastest.
const std::vector<InstructionSet>& instruction_sets();

}  // namespace randla
