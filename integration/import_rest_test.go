package integration

import (
	"os"
	"path/filepath"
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

func TestZillizIsGivenTheKeysOfARole(t *testing.T) {
	t.Parallel()
	env := harness.On(t, harness.S3)
	account := standin.Cloud{
		Clusters: map[string]string{"api-key": "in01-test"},
		Bucket:   "s3://" + env.OpenStorage(t).Bucket, AccessKey: env.AccessKey, SecretKey: env.SecretKey,
	}
	front := standin.Start(
		t,
		standin.Config{Release: "2.6.20", Backend: env.MilvusURI, Token: env.Token, Cloud: account},
	)
	c, rows := env.Reserve(t).Create(plainFields(2)...), randomRows(seeded(38), plainFields(2), 0, 10)
	keyless := *env
	keyless.AccessKey, keyless.SecretKey = "", ""
	command := keyless.Program("serve", "--listen", "127.0.0.1:0", "--storage-iam",
		"--zilliz-api-url", front.CloudURL(), "--zilliz-cluster", "in01-test")
	// These come first in the credential chain, so no metadata service is asked.
	command.Env = append(command.Env,
		"AWS_ACCESS_KEY_ID="+env.AccessKey, "AWS_SECRET_ACCESS_KEY="+env.SecretKey)
	process := check.Must(harness.StartProcess(command))
	defer process.Stop()
	flight := check.Must(client.Connect(t.Context(), process.URI, client.Config{Token: env.Token}))
	defer flight.Close()

	o := client.WriteOptions{Mode: "import", APIKey: "api-key"}
	_, err := flight.Write(t.Context(), c.Name, harness.Reader(harness.Record(plainFields(2), rows)), o)
	check.OK(t, err)
	holds(t, c.Load(), rows)
}

func TestRESTOnAPortOfItsOwn(t *testing.T) {
	t.Parallel()
	env, milvus := harness.StandIn(t, standin.Config{Release: "2.6.20", RESTApart: true})
	c, file := env.Reserve(t).Create(plainFields(2)...), filepath.Join(t.TempDir(), "rows.parquet")
	check.OK(t, os.WriteFile(file, sparkParquet(randomRows(seeded(39), plainFields(2), 0, 10)), 0o600))
	restCalls := func() int { return len(milvus.Calls(standin.CreateImport, standin.DescribeSegments)) }
	load, plan := []string{"load", file, c.Name, "--mode", "import"}, []string{"plan", c.Name, "--method", "storage"}
	for _, command := range [][]string{load, plan} {
		before := restCalls()
		env.Run(t, 0, command...)
		_, refusal := env.Run(t, 1, append(command, "--milvus-rest-uri", milvus.URI)...)
		if mentionsAll(t, refusal, "--milvus-rest-uri"); restCalls() != before {
			t.Fatalf("%s reached REST at gRPC's port", command[0])
		}
		if env.Run(t, 0, append(command, "--milvus-rest-uri", milvus.RESTURI)...); restCalls() != before+1 {
			t.Fatalf("%s did not use the REST port", command[0])
		}
	}
}
