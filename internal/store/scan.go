package store

// scanState is what the scanners keep for a volume.
type scanState struct{}
