package store

import (
	"io/fs"
	"os"
	"path"
	"slices"
)

// deepestNesting is more levels than the path of a storage folder has.
const deepestNesting = 32

// NestedRoots returns the folders below f that hold one called marker, and are reached through nothing but folders of
// one entry. Such a chain is what a writer leaves that joins f's own path to f a second time.
func (f Folder) NestedRoots(marker string) (roots []string, err error) {
	err = f.within("", func(root *os.Root) error {
		tops, err := fs.ReadDir(root.FS(), ".")
		for _, top := range tops {
			if nested := chainTo(root.FS(), top.Name(), marker); top.Name() != marker && nested != "" {
				roots = append(roots, nested)
			}
		}
		return err
	})
	return roots, err
}

func chainTo(files fs.FS, folder, marker string) string {
	for range deepestNesting {
		entries, _ := fs.ReadDir(files, folder) // a file, or what cannot be read, has none
		if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == marker }) {
			return folder
		}
		if len(entries) != 1 {
			break
		}
		folder = path.Join(folder, entries[0].Name())
	}
	return ""
}
