package store

// UpgradeOptions say what a start does with an upgrade that is not finalized.
type UpgradeOptions struct{}

// upgradeState is a pool's part in an upgrade.
type upgradeState struct{}
