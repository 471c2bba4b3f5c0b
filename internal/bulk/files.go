package bulk

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"
	"golang.org/x/sync/errgroup"

	"milvusflight/internal/fault"
	"milvusflight/internal/schema"
	"milvusflight/internal/store"
)

// Found is the data files at a path.
type Found struct {
	Keys []string // of those with rows, in order
	Rows int64    // or -1, since JSON would have to be read whole
}

// Find returns the data files at a key, which is a file or a folder. format is parquet, or else JSON.
// It refuses a file that Milvus would fail on, or import only a part of, so that nothing goes in before that is known.
func Find(ctx context.Context, s store.Reader, key, format string, c *schema.Collection) (Found, error) {
	objects, err := candidates(ctx, s, key)
	if err != nil {
		return Found{}, err
	}
	count, extension := jsonRows, ".json"
	if format == "parquet" {
		count, extension = parquetRows, ".parquet"
	}
	rows := make([]int64, len(objects))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i, o := range objects {
		group.Go(func() (err error) {
			defer fault.Invalid.Recover(&err, "reading "+s.URL(o.Key))
			if path.Ext(o.Key) != extension {
				return fault.Invalid.Errorf("%s does not end in %s, which Milvus needs of a %s file: "+
					"move it away, or give the format that it has", s.URL(o.Key), extension, format)
			}
			if rows[i], err = count(object{ctx, s, o}, c); err != nil {
				return err
			}
			if column := folderColumn(strings.TrimPrefix(o.Key, key)); column != "" && rows[i] != 0 {
				return fault.Invalid.Errorf("%s has the value of column %q only in its path, "+
					"where Milvus does not look: write the files without partitionBy", s.URL(o.Key), column)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return Found{}, err
	}
	var found Found
	for i, n := range rows {
		if n != 0 {
			found.Keys, found.Rows = append(found.Keys, objects[i].Key), max(found.Rows+n, -1)
		}
	}
	return found, nil
}

// candidates leaves out empty files, and what Hadoop hides: _SUCCESS, _temporary, checksums and the like.
func candidates(ctx context.Context, s store.Reader, key string) ([]store.Object, error) {
	objects, err := s.List(ctx, key)
	if err != nil {
		return nil, err
	}
	if len(objects) == 0 {
		size, err := s.Size(ctx, key)
		if err != nil {
			return nil, err
		}
		objects = []store.Object{{Key: key, Size: size}}
	}
	objects = slices.DeleteFunc(objects, func(o store.Object) bool {
		below := strings.TrimPrefix(o.Key, key)
		hidden := strings.Contains(below, "/_") || strings.Contains(below, "/.")
		return o.Size == 0 || hidden || strings.HasSuffix(below, ".crc")
	})
	slices.SortFunc(objects, func(a, b store.Object) int { return strings.Compare(a.Key, b.Key) })
	return objects, nil
}

// folderColumn returns the column of a folder named like year=2024, or "".
func folderColumn(below string) string {
	for folder := range strings.SplitSeq(path.Dir(below), "/") {
		if column, _, ok := strings.Cut(folder, "="); ok {
			return column
		}
	}
	return ""
}

type object struct {
	ctx   context.Context
	store store.Reader
	store.Object
}

func (o object) url() string { return o.store.URL(o.Key) }

func (o object) ReadAt(p []byte, offset int64) (int, error) {
	n := int(max(0, min(int64(len(p)), o.Size-offset)))
	if err := store.ReadAt(o.ctx, o.store, o.Key, p[:n], offset); err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func parquetRows(o object, c *schema.Collection) (int64, error) {
	file, err := parquet.OpenFile(o, o.Size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		if fault.KindOf(err) != fault.Internal || o.ctx.Err() != nil {
			return 0, err
		}
		return 0, fault.Invalid.Errorf("%s is not a whole Parquet file: %w", o.url(), err)
	}
	// Milvus 2.6 would drop such a column without a word.
	for _, column := range file.Schema().Fields() {
		if c.Field(column.Name()) == nil && file.NumRows() > 0 {
			return 0, fault.Invalid.Errorf(`%s has a column %q, which is no field of collection %q: `+
				`drop or rename it, or write the rows with mode "import", which also fills dynamic fields`,
				o.url(), column.Name(), c.Name)
		}
	}
	if err := refuseEmptyArrays(file, c); err != nil {
		return 0, fmt.Errorf("%s: %w", o.url(), err)
	}
	return file.NumRows(), nil
}

// jsonRows looks at how a file begins, and returns 0 if it has no rows and otherwise -1.
func jsonRows(o object, _ *schema.Collection) (int64, error) {
	head := make([]byte, min(o.Size, 4096))
	if _, err := o.ReadAt(head, 0); err != nil {
		return 0, err
	}
	decoder := json.NewDecoder(bytes.NewReader(head))
	next := func() json.Token { token, _ := decoder.Token(); return token }
	token := next()
	if token == json.Delim('{') && next() == "rows" {
		token = next()
	}
	if token != json.Delim('[') {
		return 0, fault.Invalid.Errorf(`%s is not one JSON document of the form {"rows": [...]}, `+
			`which Milvus needs: write it with the format mjson, or as Parquet`, o.url())
	}
	if next() == json.Delim(']') {
		return 0, nil
	}
	return -1, nil
}
