// Package upgrades takes a real cluster through regular and rolling upgrades, each begun by one make of DataNode and ended by the other.
package upgrades
