package binlog

// wantedRows is the rows of a batch that a read will give.
type wantedRows struct {
	mask     *rowMask
	from, to int64
}

// anyOf reports whether one of these rows is wanted.
func (w wantedRows) anyOf(from, to int64) bool {
	from, to = max(from, w.from), min(to, w.to)
	return from < to && w.mask.next(from, to) < to
}

// prefetch plans the pieces of a large file that hold wanted rows, and has the file read from them.
func (f *file) prefetch(fetcher *prefetcher, wanted wantedRows) []*piece {
	ahead := &prefetchedFile{ctx: f.ctx, fetcher: fetcher, request: f.request}
	for group, more := f.rowGroupAfter(rowGroup{}); more; group, more = f.rowGroupAfter(group) {
		ahead.addRowGroup(group, wanted)
	}
	if len(ahead.pieces) == 0 {
		return nil
	}
	if f.first != nil {
		f.first.close()
	}
	f.ahead, f.open, f.first = ahead, ahead.open, nil
	return ahead.pieces
}

func (f *prefetchedFile) addRowGroup(group rowGroup, wanted wantedRows) {
	in, first := group.in, group.first
	if len(group.Columns) == 0 || !wanted.anyOf(first, first+group.NumRows) {
		return
	}
	whole := group.span()
	switch inFile := whole.offset >= in.offset && whole.length > 0 && whole.end() <= in.end(); {
	case !inFile:
	case whole.length <= largestAhead || len(group.Columns) > 1 && whole.length <= maxSharedRowGroup:
		f.add(whole, first)
	case len(group.Columns) == 1:
		f.addPages(whole, first, group.NumRows, wanted)
	}
}

// addPages adds the wanted part of a long chunk. No footer says where its pages lie, so that goes by proportion, and is
// not done where many pages can be passed over.
func (f *prefetchedFile) addPages(chunk span, first, rows int64, wanted wantedRows) {
	from, to := max(wanted.from-first, 0)/pageRows*pageRows, min(wanted.to-first, rows)
	pages, unwanted := int64(0), int64(0)
	for row := from; row < to; row += pageRows {
		if pages++; !wanted.anyOf(first+row, first+row+pageRows) {
			unwanted++
		}
	}
	if 4*unwanted > pages {
		return
	}
	rowBytes := float64(chunk.length) / float64(rows)
	start, end := int64(float64(from)*rowBytes), chunk.length
	if to < rows {
		end = min(end, int64(float64((to+pageRows-1)/pageRows*pageRows)*rowBytes))
	}
	for at := start; at < end; at += pieceBytes {
		f.add(span{chunk.offset + at, min(pieceBytes, end-at)}, first+int64(float64(at)/rowBytes))
	}
}

// add joins a stretch to the piece before it, if they are close and that has room.
func (f *prefetchedFile) add(stretch span, row int64) {
	if len(f.pieces) > 0 {
		last := f.pieces[len(f.pieces)-1]
		gap, joined := stretch.offset-last.end(), stretch.end()-last.offset
		if gap < 0 {
			return
		}
		if gap <= probeBytes && joined <= pieceBytes {
			last.length = joined
			return
		}
		if gap <= probeBytes { // or the bytes between would take a request of their own
			stretch = span{last.end(), stretch.length + gap}
		}
	}
	f.pieces = append(f.pieces, &piece{span: stretch, file: f, row: row})
}
