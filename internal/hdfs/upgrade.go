package hdfs

// RollingUpgrade is what the active NameNode says of rolling upgrades in its reply to a heartbeat.
type RollingUpgrade uint8

// A NameNode gives no status before its first rolling upgrade, after a rollback, and once it has forgotten a finalized one.
const (
	NoRollingUpgrade RollingUpgrade = iota
	RollingUpgradeInProgress
	RollingUpgradeFinalized
)
