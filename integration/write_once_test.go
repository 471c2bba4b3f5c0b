package integration

import (
	"context"
	"slices"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/schema"
)

func awaitCount(t *testing.T, c *harness.Collection, rows int) {
	t.Helper()
	harness.Eventually(t, "rows to arrive", func() bool { return c.Count() >= int64(rows) })
}

func tenantFields() []*schema.Field {
	return append(plainFields(4), &schema.Field{Name: "tenant", Type: schema.Int64, PartitionKey: true})
}

// loseReplies writes 100 rows at a time.
// Milvus stores each hundred that starts at one of losses, and its reply is lost.
func loseReplies(
	t *testing.T,
	env *harness.Env,
	c *harness.Collection,
	record arrow.Record,
	losses ...int64,
) (int64, error) {
	proxy := harness.NewProxy(t, env.MilvusURI)
	server := env.Server(t, func(o *harness.Options) { o.Env.MilvusURI = "http://" + proxy.Address })
	return server.Write(t.Context(), c.Name, harness.Feed(record.Schema(), func(yield func(arrow.Record) bool) error {
		for from := int64(0); from < record.NumRows(); from += 100 {
			lose := slices.Contains(losses, from)
			if proxy.DropReplies.Store(lose); !yield(record.NewSlice(from, from+100)) {
				break
			}
			if awaitCount(t, c, int(from)+100); lose {
				proxy.Cut()
			}
		}
		proxy.DropReplies.Store(false)
		return nil
	}), client.WriteOptions{MaxRequestRows: 100})
}

func TestALostReplyStoresEachRowOnce(t *testing.T) {
	t.Parallel()
	for name, fields := range map[string][]*schema.Field{"plain": plainFields(4), "partition key": tenantFields()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, realMilvus...)
			c, rows := env.Reserve(t).Create(fields...).Load(), randomRows(seeded(11), fields, 0, 500)
			written, err := loseReplies(t, env, c, harness.Record(fields, rows), 100, 300)
			if check.OK(t, err); written != 500 {
				t.Fatalf("wrote %d rows", written)
			}
			holds(t, c, rows)
		})
	}
}

func TestALostReplyFailsWithAutoID(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	fields := plainFields(4)
	fields[0].AutoID = true
	c := env.Reserve(t).Create(fields...).Load()
	_, err := loseReplies(t, env, c, harness.Record(fields, randomRows(seeded(12), fields, 0, 200)), 100)
	harness.Refused(t, err, codes.FailedPrecondition, "auto ID", "stored twice", "more may have been")
	counts(t, c, 200)
}

func TestATaskThatDiesHalfwayIsRetried(t *testing.T) {
	t.Parallel()
	for name, fields := range map[string][]*schema.Field{"plain": plainFields(4), "partition key": tenantFields()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3, harness.Lite3)
			driver := env.Server(t).Stock()
			c, rows := env.Reserve(t).Create(fields...).Load(), randomRows(seeded(13), fields, 0, 400)
			first, second := harness.Record(fields, rows[:200]), harness.Record(fields, rows[200:])
			cmd := writeTo(c)
			cmd.MaxRequestRows = 50
			cmd, err := driver.Begin(cmd, first.Schema())
			check.OK(t, err)

			dying := driver
			var die context.CancelFunc
			dying.Context, die = context.WithCancel(driver.Context)
			defer die()
			upload, err := dying.Upload(cmd, first.Schema())
			check.OK(t, err)
			check.OK(t, upload.Write(first.NewSlice(0, 120)))
			awaitCount(t, c, 100)
			die()

			other := env.Server(t).Stock() // any server can take any part of a job
			retry := cmd
			retry.Retry = true
			one, err := other.Put(retry, first)
			check.OK(t, err)
			two, err := other.Put(cmd, second)
			check.OK(t, err)
			result, err := driver.Commit(cmd, one, two)
			if check.OK(t, err); result.Rows != 400 || env.Storage != "none" && result.Warnings != nil {
				t.Fatalf("the result is %+v", result)
			}
			holds(t, c, rows)
		})
	}
}

func TestAnAttemptThatOutlivesItsRetryFailsTheJob(t *testing.T) {
	t.Parallel()
	env := harness.On(t, realMilvus...)
	driver, fields := env.Server(t).Stock(), []*schema.Field{textKey(), floatVector(2)}
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(14), fields, 0, 100)
	record := harness.Record(fields, rows)
	cmd, err := driver.Begin(writeTo(c), record.Schema())
	check.OK(t, err)
	retry := cmd
	retry.Retry = true
	result, err := driver.Put(retry, record)
	check.OK(t, err)
	_, err = driver.Put(cmd, record.NewSlice(1, 2))
	check.OK(t, err)
	_, err = driver.Commit(cmd, result)
	harness.Refused(t, err, codes.FailedPrecondition, `key "a1" twice`, "upsert")

	cmd = writeTo(c)
	cmd.Mode = "upsert"
	_, err = driver.Put(cmd, record)
	check.OK(t, err)
	holds(t, c.Load(), rows)
}

// limited sets a quota, and inserts rows until Milvus enforces it. It returns how many went in.
func limited(
	t *testing.T,
	env *harness.Env,
	c *harness.Collection,
	property, value string,
	rows []harness.Row,
) (stored int) {
	c.Alter(map[string]string{property: value})
	columns := harness.FieldsData(c.Describe().Fields, rows)
	request := &milvuspb.InsertRequest{CollectionName: c.Name, FieldsData: columns, NumRows: uint32(len(rows))}
	harness.Eventually(t, "the quota", func() bool {
		_, err := env.RPC.Insert(env.Context(), request)
		if err == nil {
			stored += len(rows)
		} else if !milvusrpc.HasCode(err, milvusrpc.CodeRateLimit, milvusrpc.CodeWritesDenied) {
			t.Fatal(err)
		}
		return err != nil
	})
	return stored
}

func TestARateLimitIsWaitedOut(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, fields, r := env.Server(t), plainFields(1024), seeded(15)
	c := env.Reserve(t).Create(fields...)
	probes := limited(t, env, c, "collection.insertRate.max.mb", "1", randomRows(r, fields, 0, 40))
	rows := randomRows(r, fields, 1000, 2500) // 6 MB
	mustWrite(t, server, c, client.WriteOptions{}, harness.Record(fields, rows))
	harness.SameRows(t, c.Load().Query("id >= 1000"), rows, "id")
	counts(t, c, probes+len(rows))
}

func TestALastingDenialNamesTheQuota(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	server, fields := env.Server(t), plainFields(2)
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(16), fields, 0, 10)
	c.Insert("", rows)
	c.Flush()
	probes := len(rows) + limited(t, env, c, "collection.diskProtection.diskQuota.mb", "0.00001", rows[:1])
	err := tryWrite(t, server, c, client.WriteOptions{}, harness.Record(fields, rows))
	harness.Refused(t, err, codes.ResourceExhausted, "disk quota", "0 rows were stored")
	counts(t, c.Load(), probes)
}

func TestMilvusRestartsMidWrite(t *testing.T) {
	env := harness.On(t, harness.Folder)
	fields := plainFields(64)
	c, rows := env.Reserve(t).Create(fields...), randomRows(seeded(17), fields, 0, 6000)
	record, proxy := harness.Record(fields, rows), harness.NewProxy(t, env.MilvusURI)
	server := env.Server(t, func(o *harness.Options) { o.Env.MilvusURI = "http://" + proxy.Address })
	written, err := server.Write(
		t.Context(),
		c.Name,
		harness.Feed(record.Schema(), func(yield func(arrow.Record) bool) error {
			yield(record.NewSlice(0, 3000))
			harness.Eventually(t, "requests to be under way", func() bool { return proxy.Sent.Load() > 200_000 })
			env.Control(t, "stop")
			yield(record.NewSlice(3000, 3100))
			env.Control(t, "start")
			yield(record.NewSlice(3100, 6000))
			return nil
		}),
		client.WriteOptions{MaxRequestRows: 50},
	)
	if check.OK(t, err); written != 6000 {
		t.Fatalf("wrote %d rows", written)
	}
	holds(t, c.Load(), rows)
}
