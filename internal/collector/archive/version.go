package archive

// SchemaVersion is the one that this release migrates an archive to.
func SchemaVersion() int { return schema.Version() }
