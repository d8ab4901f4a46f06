"""What all machine code is made with: LLVM, SIMD lanes, vector maths and the disk cache."""
