package standin

import (
	"fmt"
	"slices"
	"strings"
)

// Release is a release of Milvus: major, minor and patch.
type Release [3]int

// ParseRelease reads text such as "2.6.20" or "v2.3.5-lite".
func ParseRelease(text string) (r Release, err error) {
	if _, err := fmt.Sscanf(strings.TrimPrefix(text, "v"), "%d.%d.%d", &r[0], &r[1], &r[2]); err != nil {
		return r, fmt.Errorf("%q names no release of Milvus: %w", text, err)
	}
	return r, nil
}

func (r Release) String() string { return fmt.Sprintf("%d.%d.%d", r[0], r[1], r[2]) }

// Behaviour is something that only some releases do.
type Behaviour struct {
	first, end Release
	backport   Release // from which the rest of an earlier line does it too
}

func since(major, minor, patch int) Behaviour  { return Behaviour{first: Release{major, minor, patch}} }
func before(major, minor, patch int) Behaviour { return Behaviour{end: Release{major, minor, patch}} }

func between(from, to Behaviour) Behaviour { return Behaviour{first: from.first, end: to.end} }

func (b Behaviour) backportedTo(major, minor, patch int) Behaviour {
	b.backport = Release{major, minor, patch}
	return b
}

// Has reports whether the release behaves so.
func (r Release) Has(b Behaviour) bool {
	begun := slices.Compare(r[:], b.first[:]) >= 0
	ended := b.end != Release{} && slices.Compare(r[:], b.end[:]) >= 0
	backported := slices.Equal(r[:2], b.backport[:2]) && r[2] >= b.backport[2]
	return (begun || backported) && !ended
}

// What the tests know of releases, kept apart from the product's table so that a mistake there shows. Paths are below
// Milvus's internal/, cmd/ and pkg/ aside. The source read is that of 2.3.4, 2.4.23, 2.5.27, 2.6.20 and 3.0.0, so a
// patch between those is inferred from its history.

// Schemas and the catalogue.
var (
	versionIsAGitTag     = before(2, 5, 0) // cmd/milvus/run.go, injectVariablesToEnv
	HalfVectors          = since(2, 4, 0)  // proxy/validate_util.go, checkFloat16VectorFieldData
	SparseVectors        = since(2, 4, 0)  // proxy/validate_util.go, checkSparseFloatFieldData
	SeveralVectors       = since(2, 4, 0)  // proxy/util.go, validateMultipleVectorFields
	Nulls                = since(2, 5, 0)  // proxy/validate_util.go, fillWithValue
	functions            = since(2, 5, 0)  // proxy/util.go, validateFunction
	TypesOf26            = since(2, 6, 0)  // proxy/validate_util.go, Validate
	describesTimesAsText = since(2, 6, 6)  // proxy/service_provider.go, DescribeCollection
	listsAliases         = since(2, 3, 5)  // proxy/impl.go, ListAliases, which 2.3.4 answers as unavailable
	aliasesForbidDrop    = since(2, 4, 0)  // rootcoord/drop_collection_task.go
	manyKeyPartitions    = before(2, 4, 0) // pkg/common/common.go, DefaultPartitionsWithPartitionKey
)

// What came to 2.6, and to late 2.5 too.
var (
	Geometry          = since(2, 6, 3).backportedTo(2, 5, 18) // proxy/validate_util.go, checkGeometryFieldData
	KeepsGivenAutoIDs = since(2, 6, 3).backportedTo(2, 5, 19) // proxy/util.go, IsAllowInsertAutoID
)

// What hangs on a collection: grants, snapshots, indexes and its load.
var (
	grantsFollowRename = since(2, 6, 12) // rootcoord/meta_table.go, MigrateGrantCollectionName
	snapshots          = since(3, 0, 0)  // proxy/task_snapshot.go
	altersIndexes      = since(2, 4, 0)  // proxy/task_index.go, alterIndexTask
	loadsFields        = since(2, 4, 10) // proxy/meta_cache.go, GetLoadFieldIDs
	hidesUnloaded      = before(2, 6, 0) // proxy/util.go, translateOutputFields
	preservesFieldIDs  = since(3, 0, 0)  // rootcoord/create_collection_task.go, prepareSchema
	nullableStructs    = since(3, 0, 0)  // proxy/util.go, ValidateStructArrayField
)

// Writes.
var (
	RefusesNaN          = since(2, 4, 2)  // proxy/validate_util.go, checkFloatFieldData
	WantsJSONObjects    = before(2, 3, 6) // proxy/validate_util.go, checkJSONFieldData
	UpsertsAutoID       = since(2, 4, 7)  // proxy/util.go, checkUpsertPrimaryFieldData
	refusesRepeatedKeys = since(2, 6, 8)  // proxy/task_upsert.go, PreExecute
)

// Segments and their files.
var (
	L0Segments        = since(2, 4, 0) // datanode/writebuffer/l0_write_buffer.go
	listsLevels       = since(2, 4, 7) // proxy/impl.go, GetPersistentSegmentInfo
	compactsByStream  = since(2, 5, 0) // storage/serde_events.go
	DescribesSegments = since(2, 5, 8) // distributed/proxy/httpserver/handler_v2.go, getSegmentsInfo
	StorageV2         = since(2, 6, 0) // flushcommon/syncmgr/pack_writer_v2.go
)

// Query.
var (
	QueriesAtAFixedTime = since(2, 5, 0)                           // proxy/task_query.go, SessionTs and MvccTimestamp
	stopsWhenDrained    = between(since(2, 5, 0), before(3, 0, 0)) // querynodev2/segments/result.go
	cutsHanTo16Bits     = since(2, 4, 13)                          // parser/planparserv2/utils.go, convertHanToASCII
	queryAppliesTTL     = since(2, 5, 13)                          // proxy/task_query.go, CollectionTtlTimestamps
	countsInUTC         = before(3, 0, 0)                          // proxy/task_query.go, createCntPlan
	LosesLargestKey     = before(2, 6, 8)                          // pkg/util/typeutil/schema.go, SelectMinPK
)

// Filters. The Go files are in parser/planparserv2, and the others below core/src.
var (
	underscoreIsWild    = since(2, 4, 0)                            // pattern_match.go, wildcards
	trimsLastWildcards  = before(2, 5, 10)                          // the same, findLastNotOfWildcards
	matchesBytes        = before(3, 0, 0)                           // RegexQuery.h, RegexMatcher
	nullTestsOfPaths    = since(2, 5, 10)                           // parser_visitor.go, VisitIsNull
	emptyJSONIsAbsent   = since(2, 6, 2)                            // Json.h, exist
	joinsKeepFirstNulls = between(since(2, 5, 0), before(2, 6, 11)) // ConjunctExpr.h, ConjunctElementFunc
	containsByLiteral   = before(2, 6, 0)                           // JsonContainsExpr.cpp, val_case
	containsAsFloat     = since(2, 6, 20)                           // the same, ExecArrayContains<float>
)

// Import.
var (
	ImportsByREST             = since(2, 4, 0)  // distributed/proxy/httpserver/handler_v2.go, createImportJob
	restSuccessIs200          = before(2, 4, 3) // distributed/proxy/httpserver/handler_v2.go, wrapperReturnDefault
	importNullsEmptyArrays    = since(2, 5, 0)  // util/importutilv2/parquet/list_like.go, getListLikeArrayData
	ImportSkipsUnknownColumns = since(2, 6, 0)  // util/importutilv2/parquet/util.go, CreateFieldReaders
)
