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

// Moves a counter past one register's blocks.
DATA  stride<>+0(SB)/8, $4
DATA  stride<>+8(SB)/8, $0
GLOBL stride<>(SB), RODATA|NOPTR, $16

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

// The count of groups must be above 0.
//
// func xorGroups(dst, src *byte, groups int, roundKeys *uint32, rounds int, counters *[4][2]uint64)
TEXT ·xorGroups(SB), NOSPLIT, $0-48
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ groups+16(FP), CX
	MOVQ roundKeys+24(FP), AX
	MOVQ rounds+32(FP), BX
	MOVQ counters+40(FP), R8
	SHLQ $4, BX
	ADDQ AX, BX                // The last round's key.

	VMOVDQU64       (R8), COUNTERS
	VBROADCASTI32X4 stride<>(SB), STRIDE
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
