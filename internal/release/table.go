package release

// How Milvus's releases differ for a reader or writer of data. Behaviour explains the columns.
//
// A source is of 2.3.4, 2.4.23, 2.5.27, 2.6.20 or 3.0.0. A first patch is the one whose version was set next after the
// change on that line's branch. A release later than the table is taken to go on as the last one did.
//
// Any release can give a version that tells nothing: a 2.3 that was built without its tags gives a bare commit hash. So
// a row's reading of an unknown release must be safe on all of them, and not merely likely.

// What lies on storage.
var (
	// L0Segments: every delete first lands in a segment of deletes alone, which reaches one partition or all of them.
	// Before, it is written under each data segment that it may hit.
	L0Segments = row(Behaviour{
		in:      "from 2.4",
		source:  "2.4 internal/datanode/writebuffer/l0_write_buffer.go dispatchDeleteMsgs",
		unknown: notAsked("the segment list or the files show them"),
	})
	// DeletesLeftBehind: a delete that meets a compaction is written under the old segment, and may not be under the
	// new one yet.
	DeletesLeftBehind = row(Behaviour{
		in:      "up to 2.3",
		source:  "2.3 internal/datanode/buffer.go UpdateCompactedSegments",
		unknown: assumeYes("a delete hides only older rows, so applying one twice changes nothing"),
	})
	// StreamedBinlogs: a compaction writes binlogs with no timestamps in their headers, and names a column after its
	// field's ID. From 2.5 it also makes every column OPTIONAL.
	StreamedBinlogs = row(Behaviour{
		in:      "from 2.4",
		source:  "2.4 internal/storage/serde.go NewBinlogStreamWriters",
		unknown: notAsked("columns are taken by position, and no file is passed over for its header"),
	})
	// TwoColumnDeltalogs: by a setting, a deltalog holds keys and timestamps as columns, and not as JSON text.
	TwoColumnDeltalogs = row(Behaviour{
		in:      "from 2.5",
		source:  "2.5 internal/storage/serde_events.go MultiFieldDeltalogStreamWriter",
		unknown: notAsked("each deltalog's header tells"),
	})
	// StorageV2: a segment is plain Parquet files of column groups. One collection can mix it with storage v1.
	StorageV2 = row(Behaviour{
		in:      "from 2.6",
		source:  "2.6 internal/storage/record_writer.go NewPackedRecordWriter",
		unknown: notAsked("each file's first bytes tell"),
	})
	// ManifestLayout: by a setting, a manifest lists a segment's files. 2.6 then still reports storage v2.
	ManifestLayout = row(Behaviour{
		in:      "from 2.6.7",
		source:  "2.6 pkg/util/paramtable/component_param.go common.storage.useLoonFFI",
		unknown: notAsked("a segment's folders tell, and it is refused"),
	})
	// EncryptedFiles: a database can have its files encrypted with keys that only Milvus has.
	EncryptedFiles = row(Behaviour{
		in:      "from 2.6.1",
		source:  "2.6 internal/storage/binlog_writer.go edekKey",
		unknown: notAsked("each file's header tells, and it is refused"),
	})
	// DoubledLocalRoot: on local storage, Parquet files are written under the storage folder's path joined to itself.
	// Deltalogs are not. The cause is in the library milvus-storage, and Milvus's own source only remarks on it.
	DoubledLocalRoot = row(Behaviour{
		in:      "3.0.0",
		source:  "3.0 internal/core/src/index/Meta.h absolute path duplication with SubTreeFileSystem",
		unknown: notAsked("the folder shows it, also after an upgrade"),
	})
	// DroppedFields: a field can be dropped, and dynamic fields turned off and on. Old files keep their values, and a
	// gap in the field IDs need not be $meta, which a description leaves out.
	DroppedFields = row(Behaviour{
		in:      "from 3.0",
		source:  "3.0 internal/rootcoord/ddl_callbacks_alter_collection_properties.go broadcastDisableDynamicField",
		unknown: notAsked("where more than one ID is unused, the files must tell which is $meta"),
	})
	// TextDefaults: the default of a Timestamptz field is described as text, as that of a Geometry always is.
	TextDefaults = row(Behaviour{
		in:      "from 2.6.6",
		source:  "2.6 internal/proxy/service_provider.go RewriteTimestampTzDefaultValueToString",
		unknown: notAsked("a default is read by its own kind and its field's type"),
	})
	// AddedFields: a field can be added to a collection, and older segments then have no files for it.
	AddedFields = row(Behaviour{
		in:      "from 2.6",
		source:  "2.6 internal/proxy/impl.go AddCollectionField",
		unknown: assumeNo("a field with no files is then refused as lost, unless storage v2 proves the release"),
	})
)

// What Milvus says of its segments.
var (
	// UnmarkedL0: the segment list gives no level, and may leave L0 segments out.
	UnmarkedL0 = row(Behaviour{
		in:      "2.4.0 to 2.4.6",
		source:  "2.4 internal/proxy/impl.go commonpb.SegmentLevel(info.Level)",
		unknown: assumeYes("applying a delete that was already compacted changes nothing"),
	})
	// ListsClusteringTwice: while a clustering compaction runs, both its inputs and its results are listed.
	ListsClusteringTwice = row(Behaviour{
		in:      "up to 2.4",
		source:  "2.5 internal/datacoord/handler.go GetCurrentSegmentsView",
		unknown: assumeYes("looking for rows that two segments share costs only time"),
	})
	// ListsMidCompaction: the list is made in two steps. A segment that is compacted between them is left out, and so
	// is its successor.
	ListsMidCompaction = row(Behaviour{
		in:      "from 2.3",
		source:  "2.6 internal/datacoord/services.go GetSegmentsByStates",
		unknown: notAsked("every plan asks until two lists agree"),
	})
	// RecordedLogs: REST gives the log IDs that are recorded for a segment, which tell its files from orphans.
	RecordedLogs = row(Behaviour{
		in:      "from 2.5.8",
		source:  "2.5 internal/distributed/proxy/httpserver/handler_v2.go getSegmentsInfo",
		unknown: assumeNo("the files must then prove themselves by their row counts"),
	})
	// EmptyListOnFailure: when a lookup inside Milvus fails, the segment list comes back empty, with success.
	EmptyListOnFailure = row(Behaviour{
		in:      "from 2.5",
		source:  "2.5 internal/datacoord/services.go if channelSegmentsView == nil",
		unknown: notAsked("an empty list is always asked for again, and held to the row count"),
	})
	// LimitsFlushes: by default a collection may be flushed once in ten seconds.
	LimitsFlushes = row(Behaviour{
		in:      "from 2.4.5",
		source:  "2.4 pkg/util/paramtable/quota_param.go quotaAndLimits.flushRate.collection.max",
		unknown: notAsked("the refusal has a code of its own, and is waited out"),
	})
)

// Which rows Query gives.
var (
	// HidesExpiredRows: rows that have outlived the collection's TTL are hidden. Before, they show until a compaction.
	HidesExpiredRows = row(Behaviour{
		in:      "from 2.5.13",
		source:  "2.5 internal/proxy/task_query.go CollectionTtlTimestamps",
		unknown: neitherIsSafe("a collection with a TTL is read through Query"),
	})
	// RowTTL: a field can hold each row's own time of expiry.
	RowTTL = row(Behaviour{
		in:      "from 3.0",
		source:  "3.0 pkg/common/common.go CollectionTTLFieldKey",
		unknown: notAsked("the collection's properties tell, and it is read through Query"),
	})
	// QueriesAtATimestamp: an iterator's first reply names a timestamp, at which its later queries can read.
	QueriesAtATimestamp = row(Behaviour{
		in: "from 2.5", lite2: no, lite3: no,
		source:  "2.5 internal/proxy/task_query.go SessionTs",
		unknown: notAsked("the first reply tells"),
	})
	// EndsPagesEarly: an iterator's reply stops where any one segment's rows do, if that segment says that it has more.
	// A growing segment says so whenever it holds a higher key, wanted or not. The reply is then right, but short.
	EndsPagesEarly = row(Behaviour{
		in:      "2.5 to 2.6",
		source:  "2.6 internal/querynodev2/segments/result.go ShouldStopWhenDrained",
		unknown: notAsked("every page goes on from the last key that came"),
	})
	// DropsOffsetSeconds: a Timestamptz, and its field's default, are shown in the collection's time zone, with an
	// offset that is cut to minutes.
	DropsOffsetSeconds = row(Behaviour{
		in:      "from 2.6.6",
		source:  "2.6 internal/proxy/util.go timestamptzUTC2IsoStr",
		unknown: notAsked("queries ask for UTC, and a default is held to the zone's rules"),
	})
	// CountsInUTC: count(*) reads a filter's time with no offset as UTC. Other queries use the collection's zone.
	CountsInUTC = row(Behaviour{
		in:      "up to 2.6",
		source:  "2.6 internal/proxy/task_query.go cntMatch",
		unknown: notAsked("such a time is always given its offset"),
	})
	// Namespaces: a collection can require that each query names one namespace, and hides the field that holds them.
	Namespaces = row(Behaviour{
		in:      "from 3.0",
		source:  "3.0 pkg/common/common.go CheckNamespace",
		unknown: notAsked("the first query's refusal tells, and the read is refused"),
	})
	// ExternalCollections: a collection can stand for files that are not Milvus's, and then cannot be flushed.
	ExternalCollections = row(Behaviour{
		in:      "from 3.0",
		source:  "3.0 internal/proxy/impl.go checkExternalCollectionBlockedForWrite",
		unknown: notAsked("the refusal of the flush tells, or the segments' layout, and it is read through Query"),
	})
	// LoadedTooSoon: a partition that joins a loaded collection is called loaded, and queried, up to ten seconds before
	// its flushed rows are served. Seen on 2.3.5.
	LoadedTooSoon = row(Behaviour{
		in: "up to 2.4.6", lite2: no, lite3: no,
		source:  "2.3 internal/querycoordv2/observers/collection_observer.go Check(ctx, partition.GetCollectionID())",
		unknown: assumeYes("waiting for a partition that gives none of its stored rows costs only time"),
	})
	// NewestOfRepeatedKeys: of a key that was inserted twice, Query gives the newer row. Before, it may be either.
	NewestOfRepeatedKeys = row(Behaviour{
		in:      "from 2.4.6",
		source:  "2.4 internal/querynodev2/segments/result.go SelectMinPKWithTimestamp",
		unknown: notAsked("a comparison accepts any stored row of the key"),
	})
	// LosesLargestKey: the row with the key 2^63-1 is counted, and not returned. Seen on 2.3.5. Later releases mend
	// only one of the two merges that lose it.
	LosesLargestKey = row(Behaviour{
		in:      "up to 2.6.7",
		source:  "2.6 pkg/util/typeutil/schema.go firstInt || pk < minIntPK",
		unknown: notAsked("a read counts that key, and is refused if Query does not give it"),
	})
)

// What a filter means.
var (
	// UnderscoreIsItself: in a pattern of "like", "_" is no wildcard.
	UnderscoreIsItself = row(Behaviour{
		in:      "up to 2.3",
		source:  "2.3 internal/parser/planparserv2/pattern_match.go // '_': {}",
		unknown: leaveToMilvus,
	})
	// MissingPathIsFalse: a test of a JSON path or an array index that leads nowhere is false, so its negation is
	// true. Later releases move to unknown, one test at a time.
	MissingPathIsFalse = row(Behaviour{
		in:      "up to 2.5",
		source:  "2.5 internal/core/src/exec/expression/UnaryExpr.cpp res[i] = !x.error() && (cmp);",
		unknown: assumeNo("such a negation is then left to Milvus"),
	})
	// UnderscoreIsByte: in a pattern of "like", "_" stands for one byte. Later, for one character.
	UnderscoreIsByte = row(Behaviour{
		in:      "2.4 to 2.6",
		source:  "2.6 internal/core/src/common/RegexQuery.h boost::regex_match",
		unknown: leaveToMilvus,
	})
	// LastUnderscoreIsOpen: where a pattern's wildcards are all at its end, "_" stands for any text, as "%" does.
	LastUnderscoreIsOpen = row(Behaviour{
		in:      "2.4.0 to 2.5.9",
		source:  "2.5 internal/parser/planparserv2/pattern_match.go func optimizeLikePattern",
		unknown: leaveToMilvus,
	})
	// EmptyJSONIsNull: a JSON path is null if it leads to [], {}, or anything else that holds no value but null.
	EmptyJSONIsNull = row(Behaviour{
		in:      "from 2.6.2",
		source:  "2.6 internal/core/src/common/Json.h isObjectEmpty",
		unknown: leaveToMilvus,
	})
	// IntegerFindsWholeFloat: json_contains finds 1.0 when it looks for 1.
	IntegerFindsWholeFloat = row(Behaviour{
		in:      "from 2.6.4",
		source:  "2.6 internal/core/src/exec/expression/JsonContainsExpr.cpp std::floor(double_val.value())",
		unknown: leaveToMilvus,
	})
	// RoundsForFloatArrays: array_contains and a comparison round their literal for an array of Float. Before, the
	// elements are widened, so that none is 0.1. "in" and ranges still widen, and Milvus turns one form into another.
	RoundsForFloatArrays = row(Behaviour{
		in:      "from 2.6.20",
		source:  "2.6 internal/core/src/exec/expression/JsonContainsExpr.cpp ExecArrayContains<float>",
		unknown: leaveToMilvus,
	})
)

// leaveToMilvus is the reading of a row that changes which rows a filter keeps.
var leaveToMilvus = neitherIsSafe("a filter that it bears on is left to Milvus")

// Where a filter's result is an accident of how Milvus runs it. Storage imitates none of these.
var (
	// ContainsTruncates: array_contains with an integer cuts the fractions off an array's floats, so 1 finds 1.5.
	ContainsTruncates = row(Behaviour{
		in:      "up to 2.5",
		source:  "2.6 internal/core/src/exec/expression/JsonContainsExpr.cpp val_type = expr_->column_.element_type_",
		unknown: leaveToMilvus,
	})
	// EarlyNullTestsOfPaths: "is null" of a JSON path tests the whole column, or misses a null in it.
	EarlyNullTestsOfPaths = row(Behaviour{
		in:      "2.5.4 to 2.5.9",
		source:  "2.5 internal/core/src/common/Json.h !res.is_null()",
		unknown: leaveToMilvus,
	})
	// NullTestsUpsetNot: "not" of a null test drops the null rows, and after a null test of a JSON path, any "not"
	// keeps them.
	NullTestsUpsetNot = row(Behaviour{
		in:      "2.5.4 to 2.6.10",
		source:  "2.5 internal/core/src/exec/expression/ExistsExpr.cpp set_apply_valid_data_after_flip(false)",
		unknown: leaveToMilvus,
	})
	// JoinsLoseNulls: "and" and "or" know only the nulls of the part that runs first, which shows under "not". From
	// 2.6.11 they know all, but skip the other parts where a batch's first is nowhere true.
	JoinsLoseNulls = row(Behaviour{
		in:      "2.5.0 to 2.6.19",
		source:  "2.6 internal/core/src/exec/expression/ConjunctExpr.cpp only skip if ALL rows are definitely FALSE",
		unknown: leaveToMilvus,
	})
	// EmptyListIgnoresNulls: "not in []" of a JSON path or an array index keeps the rows whose column is null.
	EmptyListIgnoresNulls = row(Behaviour{
		in:      "from 2.5",
		source:  "2.6 internal/core/src/exec/expression/TermExpr.cpp arg_set_->Empty()",
		unknown: leaveToMilvus,
	})
	// RewritesForgetNulls: "a in [1, 2] or a != 1" becomes true, and "b not in [true, false]" becomes "b is null".
	RewritesForgetNulls = row(Behaviour{
		in:      "2.6.8 to 2.6.18",
		source:  "2.6 internal/parser/planparserv2/rewriter/util.go hasNullableFieldSemantics",
		unknown: leaveToMilvus,
	})
	// RewritesForgetShortArrays: "!=" and "not in" are turned into each other, though they differ on an index past an
	// array's end, and "a[0] in [true, false]" becomes true.
	RewritesForgetShortArrays = row(Behaviour{
		in:      "2.6.0 to 2.6.19",
		source:  "2.6 internal/parser/planparserv2/rewriter/util.go hasMissingPathSemantics",
		unknown: leaveToMilvus,
	})
)

// tryIt is the reading of a feature that a schema asks for outright.
var tryIt = assumeYes("Milvus is left to refuse it, and the collection that it made is checked for what it dropped")

// What a collection can have. An old release ignores what it does not know, so it cannot be left to refuse.
var (
	// TakesTextOfAnyType: a field can have a type that the release does not know, and an insert of text into it is
	// acknowledged. Seen on 2.3.5. Later, the field is still made, and the insert is refused.
	TakesTextOfAnyType = row(Behaviour{
		in: "up to 2.4.1", lite2: no, lite3: no,
		source:  "2.4 internal/proxy/validate_util.go GetNumRowOfFieldDataWithSchema",
		unknown: assumeYes("no field is then made of a newer type that is sent as plain text"),
	})
	// Nulls: a field can be nullable, and a request says which rows are null. Before, the values would shift.
	Nulls = row(Behaviour{
		in: "from 2.5", lite2: no, lite3: yes,
		source:  "2.5 internal/proxy/validate_util.go fillWithNullValue",
		unknown: tryIt,
	})
	// Functions: Milvus computes a field from others, by BM25, or from 2.6 by an embedding model.
	Functions = row(Behaviour{
		in: "from 2.5", lite2: no,
		source:  "2.5 internal/proxy/util.go validateFunction",
		unknown: tryIt,
	})
	// HalfVectors: the types Float16Vector and BFloat16Vector.
	HalfVectors = row(Behaviour{
		in:      "from 2.4",
		source:  "2.4 internal/proxy/validate_util.go checkBFloat16VectorFieldData",
		unknown: tryIt,
	})
	// SparseVectors: the type SparseFloatVector.
	SparseVectors = row(Behaviour{
		in: "from 2.4", lite2: yes, lite3: yes,
		source:  "2.4 internal/proxy/validate_util.go checkSparseFloatFieldData",
		unknown: tryIt,
	})
	// Int8Vectors: the type Int8Vector.
	Int8Vectors = row(Behaviour{
		in: "from 2.6", lite2: no,
		source:  "2.6 internal/proxy/validate_util.go checkInt8VectorFieldData",
		unknown: tryIt,
	})
	// Text: the type Text.
	Text = row(Behaviour{
		in: "from 2.6", lite2: no,
		source:  "2.6 internal/proxy/validate_util.go checkTextFieldData",
		unknown: tryIt,
	})
	// Geometry: the type Geometry, which is WKT in requests and WKB on storage.
	Geometry = row(Behaviour{
		in: "2.5.18 to 2.5 and from 2.6.3", lite2: no, lite3: yes,
		source:  "2.6 internal/proxy/validate_util.go checkGeometryFieldData",
		unknown: tryIt,
	})
	// Timestamptz: the type Timestamptz, which is ISO 8601 text in requests and microseconds on storage.
	// Earlier patches of 2.6 have its name, and neither check nor convert its values as later ones do.
	Timestamptz = row(Behaviour{
		in: "from 2.6.6", lite2: no, lite3: yes,
		source:  "2.6 internal/proxy/validate_util.go checkTimestamptzFieldData",
		unknown: tryIt,
	})
	// StructArrays: an array of structs, stored as one array field for each member, named as in clips[vec].
	// Earlier patches of 2.6 have a first form of it, with other names.
	StructArrays = row(Behaviour{
		in: "from 2.6.4", lite2: no,
		source:  "2.6 internal/proxy/task.go transformStructFieldNames",
		unknown: tryIt,
	})
	// NullableStructArrays: a struct array can be nullable. Its members then all are, and each marks the null rows.
	NullableStructArrays = row(Behaviour{
		in: "from 3.0", lite2: no,
		source:  "3.0 internal/proxy/util.go structArrayField.GetNullable()",
		unknown: tryIt,
	})
)

// What a write takes, and does.
var (
	// EmbeddingBatches: with a text-embedding function, a request holds at most five of the provider's batches: 640
	// rows for OpenAI, and 160 for TEI. From 2.6.7 the five is a setting.
	EmbeddingBatches = row(Behaviour{
		in:      "from 2.6",
		source:  "2.6 internal/util/function/embedding/function_executor.go runner.MaxBatch()",
		unknown: notAsked("the refusal gives the number, and the rows go again"),
	})
	// RefusesNaN: a Float or Double field takes only finite numbers. Vectors always did.
	RefusesNaN = row(Behaviour{
		in: "from 2.4.2", lite2: no, lite3: no,
		source:  "2.4 internal/proxy/validate_util.go VerifyFloats64",
		unknown: assumeNo("Milvus then refuses the request by itself"),
	})
	// JSONObjectsOnly: a JSON field takes nothing but objects. Seen on 2.3.5; a later 2.3 may refuse by itself.
	JSONObjectsOnly = row(Behaviour{
		in: "up to 2.3.5", lite2: no, lite3: no,
		source:  "2.3 internal/proxy/validate_util.go jsonMap",
		unknown: assumeNo("Milvus then refuses the request by itself"),
	})
	// KeepsGivenKeys: with the property allow_insert_auto_id, an auto-ID collection takes the keys of an insert.
	KeepsGivenKeys = row(Behaviour{
		in: "2.5.19 to 2.5 and from 2.6.3", lite2: no, lite3: no,
		source:  "2.6 internal/proxy/util.go IsAllowInsertAutoID",
		unknown: assumeNo("a copy is then made with auto ID off, which keeps its keys on any release"),
	})
	// UpsertsAutoID: an upsert into an auto-ID collection is taken, and gives the row a new key. Before, it is refused.
	UpsertsAutoID = row(Behaviour{
		in:      "from 2.4.7",
		source:  "2.4 internal/proxy/task_upsert.go automatic generate pk",
		unknown: notAsked("no release keeps the key, so it is always refused"),
	})
	// UpsertsInOnePartition: an upsert replaces a key's row only in the partition that it writes to, which is the
	// default one if it names none. With a partition key it replaces the row in any.
	UpsertsInOnePartition = row(Behaviour{
		in: "from 2.3", lite3: no,
		source:  "2.6 internal/proxy/task_upsert.go it.upsertMsg.DeleteMsg.PartitionID = partID",
		unknown: notAsked("an upsert looks where its keys are, and deletes a row from a partition that it leaves"),
	})
	// KeysSpanPartitions: a key has one row in the whole collection, which any partition's write or delete replaces.
	KeysSpanPartitions = row(Behaviour{
		in: "none", lite2: no, lite3: yes,
		source:  "seen on Milvus Lite 3.2.2",
		unknown: assumeNo("Milvus Lite 3 always names itself"),
	})
	// DropsDescriptions: a field's description is not kept, though a collection's properties are.
	DropsDescriptions = row(Behaviour{
		in: "none", lite2: no, lite3: yes,
		source:  "seen on Milvus Lite 3.2.2",
		unknown: assumeNo("Milvus Lite 3 always names itself"),
	})
	// RefusesKeyTwiceInUpsert: one upsert cannot hold a key twice. Before, both rows are kept.
	RefusesKeyTwiceInUpsert = row(Behaviour{
		in:      "from 2.6.8",
		source:  "2.6 internal/proxy/task_upsert.go duplicate primary keys",
		unknown: notAsked("only a key's last row is ever sent"),
	})
	// UpsertMerges: an upsert keeps the dynamic fields that its row lacks, and an insert replaces the row.
	UpsertMerges = row(Behaviour{
		in: "none", lite2: no, lite3: yes,
		source:  "seen on Milvus Lite 3.2.2",
		unknown: assumeNo("Milvus Lite 3 always names itself"),
	})
	// CutsWideHan: the parser cuts a Han character above U+FFFF to 16 bits, unless it is written as an escape.
	CutsWideHan = row(Behaviour{
		in: "from 2.4.13", lite2: no, lite3: no,
		source:  "2.6 internal/parser/planparserv2/utils.go formatUnicode",
		unknown: assumeYes("every release reads the escape"),
	})
	// MisreadsEscapes: a string with a backslash in an expression may stand for another string.
	MisreadsEscapes = row(Behaviour{
		in: "none", lite2: yes, lite3: no,
		source:  "seen on Milvus Lite 2.4.12",
		unknown: assumeNo("Milvus Lite 2.4 is told by giving no version at all"),
	})
	// ListsAliases: ListAliases is offered. Before, only a collection's description has them.
	ListsAliases = row(Behaviour{
		in:      "from 2.3.5",
		source:  "2.3 internal/proxy/impl.go ListAliases unimplemented",
		unknown: notAsked("both ways are tried"),
	})
	// GrantsFollowRename: a collection's grants move with a rename, and go with a drop. Before, they keep the name.
	GrantsFollowRename = row(Behaviour{
		in: "from 2.6.12", lite2: no, lite3: no,
		source:  "2.6 internal/rootcoord/meta_table.go MigrateGrantCollectionName",
		unknown: assumeYes("grants that were copied for nothing are taken back"),
	})
	// Snapshots: a collection can have snapshots, which are dropped with it.
	Snapshots = row(Behaviour{
		in: "from 3.0", lite2: no, lite3: no,
		source:  "3.0 internal/rootcoord/ddl_callbacks_drop_collection.go DropSnapshotsByCollection",
		unknown: assumeYes("a Milvus that has none says that it does not offer the call"),
	})
)

// Bulk import.
var (
	// RESTImport: REST v2 imports many files as one job, whole or not at all. Before, gRPC takes one file a task.
	RESTImport = row(Behaviour{
		in:      "from 2.4",
		source:  "2.4 internal/distributed/proxy/httpserver/handler_v2.go createImportJob",
		unknown: assumeNo("every release keeps the gRPC call"),
	})
	// CrashesOnCancel: the proxy panics if GetImportState or ListImportTasks is cancelled, or runs out of time, while
	// it asks the coordinator. Seen on 2.3.5.
	CrashesOnCancel = row(Behaviour{
		in:      "up to 2.3",
		source:  "2.3 internal/proxy/impl.go resp, err := node.rootCoord.GetImportState",
		unknown: notAsked("those calls are always waited for"),
	})
	// UncommittedImports: an import can wait for a commit. Its segments are listed and not queried, and gRPC reports it
	// as failed, with no reason.
	UncommittedImports = row(Behaviour{
		in:      "from 3.0",
		source:  "3.0 pkg/proto/internal.proto Uncommitted = 8",
		unknown: assumeYes("an import that did fail gives a reason"),
	})
	// ImportNullsEmptyArrays: an empty list in a Parquet file is stored as null in a nullable Array.
	ImportNullsEmptyArrays = row(Behaviour{
		in:      "from 2.5",
		source:  "2.6 internal/util/importutilv2/parquet/list_like.go valid := start != end",
		unknown: assumeYes("such a row is refused, and an insert takes it"),
	})
	// ImportIgnoresExtraColumns: a Parquet column that is no field is dropped without a word. Before, the job fails.
	ImportIgnoresExtraColumns = row(Behaviour{
		in:      "from 2.6",
		source:  "2.6 internal/util/importutilv2/parquet/util.go redundant fields, ignore",
		unknown: notAsked("such a file is always refused"),
	})
)
