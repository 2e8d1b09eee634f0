//go:build !purego

#include "textflag.h"

// func substitute(word uint32) uint32
TEXT ·substitute(SB), NOSPLIT, $0-12
	MOVL            word+0(FP), AX
	MOVD            AX, X0
	PSHUFD          $0, X0, X0
	AESKEYGENASSIST $0, X0, X0
	MOVD            X0, AX
	MOVL            AX, ret+8(FP)
	RET

// Reverses the bytes of a counter.
DATA  bigEndian<>+0(SB)/8, $0x08090a0b0c0d0e0f
DATA  bigEndian<>+8(SB)/8, $0x0001020304050607
GLOBL bigEndian<>(SB), RODATA|NOPTR, $16

// These move a counter past one register's blocks.
DATA  stride512<>+0(SB)/8, $4
DATA  stride512<>+8(SB)/8, $0
GLOBL stride512<>(SB), RODATA|NOPTR, $16
DATA  stride256<>+0(SB)/8, $2
DATA  stride256<>+8(SB)/8, $0
GLOBL stride256<>(SB), RODATA|NOPTR, $16

#define COUNTERS Z8
#define STRIDE   Z9
#define ORDER    Z10
#define KEY      Z11

#define EACH(step) step(Z0, 0); step(Z1, 64); step(Z2, 128); step(Z3, 192); step(Z4, 256); step(Z5, 320); step(Z6, 384); step(Z7, 448)

#define FIRST(z, off) \
	VPSHUFB ORDER, COUNTERS, z;         \
	VPADDQ  STRIDE, COUNTERS, COUNTERS; \
	VPXORQ  KEY, z, z

#define ROUND(z, off) VAESENC KEY, z, z

// The bytes have just been copied here by the kernel, and the CPU's own prefetcher stops at each page.
#define LAST(z, off) \
	PREFETCHT0  (off+2048)(SI); \
	VAESENCLAST KEY, z, z;      \
	VPXORQ      off(SI), z, z;  \
	VMOVDQU64   z, off(DI)

// func xorGroups512(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[4][2]uint64)
TEXT ·xorGroups512(SB), NOSPLIT, $0-48
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ groups+16(FP), CX
	MOVQ roundKeys+24(FP), AX
	MOVQ rounds+32(FP), BX
	MOVQ counters+40(FP), R8
	SHLQ $4, BX
	ADDQ AX, BX                // The last round's key.

	VMOVDQU64       (R8), COUNTERS
	VBROADCASTI32X4 stride512<>(SB), STRIDE
	VBROADCASTI32X4 bigEndian<>(SB), ORDER

group:
	VBROADCASTI32X4 (AX), KEY
	EACH(FIRST)
	LEAQ            16(AX), DX

round:
	VBROADCASTI32X4 (DX), KEY
	EACH(ROUND)
	ADDQ            $16, DX
	CMPQ            DX, BX
	JB              round

	VBROADCASTI32X4 (BX), KEY
	EACH(LAST)
	ADDQ            $512, SI
	ADDQ            $512, DI
	DECQ            CX
	JNZ             group

	VMOVDQU64 COUNTERS, (R8)
	VZEROUPPER
	RET

#undef COUNTERS
#undef STRIDE
#undef ORDER
#undef KEY
#undef EACH
#undef FIRST
#undef LAST

#define COUNTERS Y8
#define STRIDE   Y9
#define ORDER    Y10
#define KEY      Y11

#define EACH(step) step(Y0, 0); step(Y1, 32); step(Y2, 64); step(Y3, 96); step(Y4, 128); step(Y5, 160); step(Y6, 192); step(Y7, 224)

// Without AVX-512, the same operations go by other names.
#define FIRST(y, off) \
	VPSHUFB ORDER, COUNTERS, y;         \
	VPADDQ  STRIDE, COUNTERS, COUNTERS; \
	VPXOR   KEY, y, y

#define LAST(y, off) \
	PREFETCHT0  (off+2048)(SI); \
	VAESENCLAST KEY, y, y;      \
	VPXOR       off(SI), y, y;  \
	VMOVDQU     y, off(DI)

// func xorGroups256(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[4][2]uint64)
TEXT ·xorGroups256(SB), NOSPLIT, $0-48
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ groups+16(FP), CX
	MOVQ roundKeys+24(FP), AX
	MOVQ rounds+32(FP), BX
	MOVQ counters+40(FP), R8
	SHLQ $1, CX                // A group takes two passes.
	SHLQ $4, BX
	ADDQ AX, BX                // The last round's key.

	VMOVDQU        (R8), COUNTERS
	VBROADCASTI128 stride256<>(SB), STRIDE
	VBROADCASTI128 bigEndian<>(SB), ORDER

pass:
	VBROADCASTI128 (AX), KEY
	EACH(FIRST)
	LEAQ           16(AX), DX

round:
	VBROADCASTI128 (DX), KEY
	EACH(ROUND)
	ADDQ           $16, DX
	CMPQ           DX, BX
	JB             round

	VBROADCASTI128 (BX), KEY
	EACH(LAST)
	ADDQ           $256, SI
	ADDQ           $256, DI
	DECQ           CX
	JNZ            pass

	VMOVDQU COUNTERS, (R8)
	VPADDQ  STRIDE, COUNTERS, COUNTERS
	VMOVDQU COUNTERS, 32(R8)
	VZEROUPPER
	RET
