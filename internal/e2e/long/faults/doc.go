// Package faults tests a node on real file systems that lose power, fill up, freeze, fail to write back, and die.
//
// The disks are loop devices, so the tests need root. They run in a mount namespace of their own, and leave no mount behind.
package faults
