// Package binlog turns Milvus's segment files into Arrow records.
//
// It serves milvusio and the command line, and is no supported API: programs use package client.
//
// A segment is written in batches. Each batch puts one file into every folder of the segment, and those files hold
// the same rows in the same order:
//
//	insert_log/{collection}/{partition}/{segment}/{folder}/{log ID}
//	delta_log/{collection}/{partition}/{segment}/{log ID}
//
// In storage v1 (Milvus 2.3 to 2.5, and every deltalog) a folder is a field, and a file is Parquet in an envelope.
// Numbers are little-endian, and widths are in bytes:
//
//	+---------+--------------+-------------------+-----------------+--------------+-----
//	| magic 4 | event header | descriptor 60     | extras          | data event   | ...
//	+---------+--------------+-------------------+-----------------+--------------+-----
//
//	event header  timestamp 8, type 1, length of the whole event 4, next position 4
//	descriptor    collection, partition, segment and field ID 4×8, first and last row timestamp 2×8,
//	              data type 4, post-header lengths 8
//	extras        length 4, a JSON object
//	data event    event header, first and last timestamp 2×8, a whole Parquet file
//
// The flush writer names its column "val" and fills in every header. The compaction writer of 2.4 and later names the
// column after its field, leaves timestamps zero and the next position -1, and from 2.5 makes every column OPTIONAL.
// So a column is taken by position, and events are walked by their length.
//
// In storage v2 (Milvus 2.6) a folder is a column group, and a file is plain Parquet whose columns carry field IDs.
//
// Reading takes three steps. Resolve proves which files make up a segment, Split cuts segments into parts of even size,
// and Rows joins the fields of a part by row number, leaving out the rows that deletes or a filter hide.
//
// A read runs downwards, and only records come back up:
//
//	Rows.Next    takes a part's batch ranges in turn from readAhead, which opens the next ones meanwhile
//	rangeReader  finds the wanted rows of one range, and then joins them
//	join         cuts windows of the same rows out of the pages of all columns
//	cursor       walks one column, and has a pageSource decode each page
//	chunkReader  fetches the bytes of a file's column chunks
//
// With memory to spare, two more work ahead of that: decodeAhead on other cores, and prefetcher on other connections.
package binlog
