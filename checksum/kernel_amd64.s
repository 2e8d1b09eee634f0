//go:build !purego

#include "textflag.h"

// Both kernels read 512-byte chunks from SI, at any alignment, and write one big-endian
// CRC32C for each to DI. Their counts must be above 0.

// STEP takes the next 8 bytes of each of four chunks.
#define STEP(off) \
	CRC32Q (off+0*512)(SI), R8;  \
	CRC32Q (off+1*512)(SI), R9;  \
	CRC32Q (off+2*512)(SI), R10; \
	CRC32Q (off+3*512)(SI), R11

#define FINISH(crc, off) \
	NOTL   crc; \
	BSWAPL crc; \
	MOVL   crc, off(DI)

// A packet has just been copied here by the kernel, which leaves it in the last-level
// cache at best. The CPU's own prefetcher stops at each page, so both kernels look ahead.
#define AHEAD 4096

// The crc32 instruction takes three cycles, but one can start in each. Four chunks side
// by side keep it busy.
//
// func sumInterleaved(sums, data *byte, groups int)
TEXT ·sumInterleaved(SB), NOSPLIT, $0-24
	MOVQ sums+0(FP), DI
	MOVQ data+8(FP), SI
	MOVQ groups+16(FP), CX

group:
	MOVL $-1, R8
	MOVL $-1, R9
	MOVL $-1, R10
	MOVL $-1, R11
	LEAQ 512(SI), DX

line:
	PREFETCHT0 (AHEAD+0*512)(SI)
	PREFETCHT0 (AHEAD+1*512)(SI)
	PREFETCHT0 (AHEAD+2*512)(SI)
	PREFETCHT0 (AHEAD+3*512)(SI)
	STEP(0)
	STEP(8)
	STEP(16)
	STEP(24)
	STEP(32)
	STEP(40)
	STEP(48)
	STEP(56)
	ADDQ $64, SI
	CMPQ SI, DX
	JNE  line

	FINISH(R8, 0)
	FINISH(R9, 4)
	FINISH(R10, 8)
	FINISH(R11, 12)
	ADDQ $(3*512), SI
	ADDQ $16, DI
	DECQ CX
	JNZ  group
	RET

// FOLD multiplies the four lanes at off by their factors, and adds the products to Z0.
#define FOLD(off, factors) \
	PREFETCHT0 (AHEAD+off)(SI);        \
	VMOVDQU64  off(SI), Z1;            \
	VPCLMULQDQ $0x00, factors, Z1, Z2; \
	VPCLMULQDQ $0x11, factors, Z1, Z1; \
	VPTERNLOGQ $0x96, Z1, Z2, Z0

#define CRC16BYTES(off) \
	CRC32Q (off+0)(SI), AX; \
	CRC32Q (off+8)(SI), AX

// A CRC does not change if a 16-byte lane is zeroed, and its product with the right power
// of x is added to a later lane. So the vector unit folds the first 384 bytes onto the
// last lane, while the crc32 instruction, which runs on another port, takes the 112 bytes
// between. No multiplication waits for another, so the CPU overlaps several chunks.
//
// func sumFolding(sums, data *byte, chunks int, factors *[24][2]uint64, zeroCRC uint32)
TEXT ·sumFolding(SB), NOSPLIT, $0-36
	MOVQ      sums+0(FP), DI
	MOVQ      data+8(FP), SI
	MOVQ      chunks+16(FP), CX
	MOVQ      factors+24(FP), AX
	MOVL      zeroCRC+32(FP), R8
	VMOVDQU64 0(AX), Z4
	VMOVDQU64 64(AX), Z5
	VMOVDQU64 128(AX), Z6
	VMOVDQU64 192(AX), Z7
	VMOVDQU64 256(AX), Z8
	VMOVDQU64 320(AX), Z9

chunk:
	VMOVDQU 496(SI), X0 // The last lane; this clears the rest of Z0.
	XORL    AX, AX
	FOLD(0, Z4)
	CRC16BYTES(384)
	FOLD(64, Z5)
	CRC16BYTES(400)
	FOLD(128, Z6)
	CRC16BYTES(416)
	FOLD(192, Z7)
	CRC16BYTES(432)
	FOLD(256, Z8)
	CRC16BYTES(448)
	FOLD(320, Z9)
	CRC16BYTES(464)
	CRC16BYTES(480)
	PREFETCHT0 (AHEAD+384)(SI)
	PREFETCHT0 (AHEAD+448)(SI)

	// Add up Z0's four lanes, and end the CRC with the sum.
	VEXTRACTI64X4 $1, Z0, Y1
	VPXOR         Y1, Y0, Y0
	VEXTRACTI128  $1, Y0, X1
	VPXOR         X1, X0, X0
	VMOVQ         X0, BX
	VPEXTRQ       $1, X0, DX
	CRC32Q        BX, AX
	CRC32Q        DX, AX

	XORL   R8, AX
	BSWAPL AX
	MOVL   AX, (DI)
	ADDQ   $512, SI
	ADDQ   $4, DI
	DECQ   CX
	JNZ    chunk
	VZEROUPPER
	RET
