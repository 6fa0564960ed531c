#include "textflag.h"

GLOBL kernelClock<>(SB), NOPTR, $8

// shifted stands in for the vDSO's clock_gettime(DI clock, SI *timespec), and is
// called as C is. It leaves all but the wall clock, number 0, alone.
TEXT shifted<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ  kernelClock<>(SB), AX
	TESTL DI, DI
	JZ    wall
	JMP   AX

wall:
	PUSHQ SI
	CALL  AX
	POPQ  SI
	MOVQ  ·clockShift(SB), CX
	ADDQ  CX, (SI)
	RET

// func hookClock() bool
TEXT ·hookClock(SB), NOSPLIT, $0-1
	MOVQ  runtime·vdsoClockgettimeSym(SB), AX
	TESTQ AX, AX
	SETNE ret+0(FP)
	JZ    done
	MOVQ  AX, kernelClock<>(SB)
	LEAQ  shifted<>(SB), AX
	MOVQ  AX, runtime·vdsoClockgettimeSym(SB)

done:
	RET
