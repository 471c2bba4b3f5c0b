package integration

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"milvusflight/client"
	"milvusflight/integration/harness"
	"milvusflight/integration/standin"
	"milvusflight/internal/check"
	"milvusflight/milvusio"
)

// The stand-in checks each request to REST v2 and to Zilliz Cloud's API, and the real Milvus behind it does the work.
func TestImportThroughTheStandIn(t *testing.T) {
	t.Parallel()
	const apiKey, cluster = "secret-api-key", "in01-test"
	for name, cloud := range map[string]bool{"REST v2": false, "Zilliz Cloud": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := harness.On(t, harness.S3)
			account := standin.Cloud{
				Clusters: map[string]string{apiKey: cluster},
				Bucket:   "s3://" + env.OpenStorage(t).Bucket, AccessKey: env.AccessKey, SecretKey: env.SecretKey,
			}
			config := standin.Config{Release: "2.4.23", Backend: env.MilvusURI, Token: env.Token, Cloud: account}
			front := standin.Start(t, config)
			server := env.Server(t, func(o *harness.Options) {
				if cloud {
					o.Zilliz = milvusio.Zilliz{APIURL: front.CloudURL(), Cluster: cluster}
				} else {
					o.Env.MilvusURI = front.URI
				}
			})
			fields, r := plainFields(2), seeded(37)
			c, rows := env.ReserveIn(t, env.Database(t)).Create(fields...), randomRows(r, fields, 0, 30)
			c.CreatePartition("today")
			files := map[string][]byte{"a.parquet": sparkParquet(rows[:10]), "b.parquet": sparkParquet(rows[10:20])}
			folder := upload(t, env, files)
			var progress []int
			o := client.ImportOptions{Database: c.Database, Partition: "today"}
			o.Progress = func(percent int) { progress = append(progress, percent) }
			if cloud {
				for key, says := range map[string]string{"": "API key", "wrong-api-key": "authenticated"} {
					o.APIKey = key
					_, err := server.Import(t.Context(), c.Name, folder, o)
					harness.Refused(t, err, codes.Unauthenticated, says)
				}
				o.APIKey = apiKey
			}
			imported, err := server.Import(t.Context(), c.Name, folder, o)
			check.OK(t, err)
			if jobs := len(front.Imports()); imported != 20 || jobs != 1 || !slices.Equal(progress, []int{40, 100}) {
				t.Fatalf("imported %d rows in %d jobs, with progress %v", imported, jobs, progress)
			}

			tooWide := sparkParquet(randomRows(r, plainFields(3), 50, 51))
			_, err = server.Import(t.Context(), c.Name, upload(t, env, map[string][]byte{"c.parquet": tooWide}), o)
			reason := front.Imports()[1].Reason
			if harness.Refused(t, err, codes.InvalidArgument, reason, "c.parquet", "No file went in"); reason == "" {
				t.Fatal("Milvus gave no reason")
			}

			importing := client.WriteOptions{Mode: "import", APIKey: o.APIKey}
			mustWrite(t, server, c, importing, harness.Record(fields, rows[20:]))
			holds(t, c.Load(), rows)
			if jobs := len(front.Imports()); jobs != 3 || strings.Contains(server.Log(), "api-key") {
				t.Fatalf("%d jobs were made, and the log is %s", jobs, server.Log())
			}
		})
	}
}
