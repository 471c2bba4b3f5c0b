package binlog

// fileSummary is what a file's header and footer say.
type fileSummary struct {
	rows        int64
	first, last uint64
	packed      bool
	fields      []int64 // of a column group
	batchFields string  // of all column groups of its batch, where the writer lists them
}

func (f *file) summary() fileSummary {
	if f.header != nil {
		return fileSummary{rows: f.rows, first: f.header.FirstTimestamp, last: f.header.LastTimestamp}
	}
	summary := fileSummary{rows: f.rows, packed: true}
	summary.batchFields, _ = f.payloads[0].Lookup("group_field_id_list")
	for _, top := range f.payloads[0].Root().Columns() {
		summary.fields = append(summary.fields, int64(top.ID()))
	}
	return summary
}

func (f fileSummary) sameBatch(other fileSummary) bool {
	return f.rows == other.rows && f.first == other.first && f.last == other.last
}
