package standin

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"milvusflight/internal/fixture"
)

// JobState is the state of an import, by its name in REST.
type JobState string

// The states that the stand-in's jobs take.
const (
	Importing JobState = "Importing"
	Completed JobState = "Completed"
	Failed    JobState = "Failed"
	// Uncommitted is a job of 3.0 that waits for its commit.
	Uncommitted JobState = "Uncommitted"
)

// ImportJob is a bulk import. It is running when its state is first asked for, and does its work the next time.
type ImportJob struct {
	ID     int64
	State  JobState
	Reason string // of a failure
	Rows   int64
	Held   bool // keeps it in its state

	database, collection, partition string

	files  []string
	target *Collection // nil with a backend
	tasks  []int64     // the backend's
	asked  bool
}

// Imports returns every job so far.
func (m *Milvus) Imports() (jobs []*ImportJob) {
	m.Edit(func() { jobs = slices.Clone(m.imports) })
	return jobs
}

// HoldImport adds a job that has no files, and is held as running.
func (c *Collection) HoldImport(id int64) *ImportJob {
	job := &ImportJob{ID: id, State: Importing, Held: true, target: c, collection: c.Schema.GetName()}
	c.milvus.imports = append(c.milvus.imports, job)
	return job
}

func (m *Milvus) startImport(ctx context.Context, job *ImportJob) (err error) {
	if len(job.files) == 0 {
		return InvalidParameter.Errorf("import request is empty")
	}
	if m.backend != nil {
		err = m.backend.startImport(asHolderOf(ctx, m.config.Token), job)
	} else if job.target, err = m.find(ctx, job.database, job.collection); err == nil {
		_, err = job.target.placer(job.partition)
	}
	if err == nil {
		job.ID, job.State = m.newID(), Importing
		m.imports = append(m.imports, job)
	}
	return err
}

// pollImport finds a job, and moves it on.
func (m *Milvus) pollImport(ctx context.Context, id int64) (*ImportJob, error) {
	i := slices.IndexFunc(m.imports, func(job *ImportJob) bool { return job.ID == id })
	if i < 0 {
		return nil, ImportFailed.Errorf("import job does not exist, jobID=%d", id)
	}
	job := m.imports[i]
	switch {
	case job.Held || job.State != Importing:
	case !job.asked:
		job.asked = true
	case m.backend != nil:
		return job, m.backend.followImport(asHolderOf(ctx, m.config.Token), job)
	default:
		job.finish()
	}
	return job, nil
}

// FinishImport does a job's work now, as Milvus does whether or not anyone asks after it.
func (m *Milvus) FinishImport(job *ImportJob) { m.Edit(job.finish) }

func (job *ImportJob) finish() {
	job.State = Completed
	if err := job.run(); err != nil {
		job.State, job.Reason = Failed, err.Error()
	}
}

// run stores the rows of all files or of none, in new segments that are flushed at once.
func (job *ImportJob) run() error {
	c := job.target
	files, err := tryEach(job.files, c.readImportFile)
	rows := slices.Concat(files...)
	if err != nil || len(rows) == 0 {
		return err
	}
	w, err := c.newWrite(job.partition, rows)
	if err == nil {
		err = w.assignKeys()
	}
	if err != nil {
		return err
	}
	segments := map[int64]*Segment{}
	job.Rows = w.store(c.milvus.now(), func(partition int64) *Segment {
		if segments[partition] == nil {
			segments[partition] = c.Segment(partition, c.milvus.newID())
		}
		return segments[partition]
	}).GetInsertCnt()
	for _, s := range segments {
		c.seal(s, fixture.Flush)
	}
	return nil
}

func (job *ImportJob) percent() int {
	return map[JobState]int{Importing: 40, Completed: 100}[job.State]
}

// By gRPC: 2.3's own, and later a wrapper of one job (proxy/impl.go, convertToV1GetImportResponse).

func (s service) Import(ctx context.Context, r *milvuspb.ImportRequest) (*milvuspb.ImportResponse, error) {
	if len(r.GetFiles()) > 1 {
		return nil, errManyFiles
	}
	job := &ImportJob{
		database:   r.GetDbName(),
		collection: r.GetCollectionName(),
		partition:  r.GetPartitionName(),
		files:      r.GetFiles(),
	}
	if err := s.startImport(ctx, job); err != nil {
		return nil, err
	}
	return &milvuspb.ImportResponse{Tasks: []int64{job.ID}}, nil
}

var errManyFiles = ImportFailed.Errorf("for JSON or Parquet import, accepts only one file")

func (job *ImportJob) asTask() *milvuspb.GetImportStateResponse {
	states := map[JobState]commonpb.ImportState{
		Importing:   commonpb.ImportState_ImportStarted,
		Completed:   commonpb.ImportState_ImportCompleted,
		Failed:      commonpb.ImportState_ImportFailed,
		Uncommitted: commonpb.ImportState_ImportFailed, // proxy/impl.go, convertToV1GetImportResponse
	}
	infos := []*commonpb.KeyValuePair{
		{Key: "failed_reason", Value: job.Reason},
		{Key: "progress_percent", Value: strconv.Itoa(job.percent())},
	}
	return &milvuspb.GetImportStateResponse{Id: job.ID, State: states[job.State], RowCount: job.Rows, Infos: infos}
}

func (s service) GetImportState(
	ctx context.Context,
	r *milvuspb.GetImportStateRequest,
) (*milvuspb.GetImportStateResponse, error) {
	job, err := s.pollImport(ctx, r.GetTask())
	if err != nil {
		return nil, err
	}
	return job.asTask(), nil
}

func (s service) ListImportTasks(
	ctx context.Context,
	r *milvuspb.ListImportTasksRequest,
) (*milvuspb.ListImportTasksResponse, error) {
	c, err := s.collection(ctx, r)
	reply := &milvuspb.ListImportTasksResponse{}
	for _, job := range s.imports {
		if job.target == c {
			reply.Tasks = append(reply.Tasks, job.asTask())
		}
	}
	return reply, err
}

// By REST (distributed/proxy/httpserver/handler_v2.go).

func (m *Milvus) createImport(ctx context.Context, r *RESTRequest) (any, error) {
	job := &ImportJob{database: r.DBName, collection: r.CollectionName, partition: r.PartitionName}
	for _, group := range r.Files {
		if len(group) != 1 {
			return nil, errManyFiles
		}
		if strings.Contains(group[0], "://") {
			return nil, ImportFailed.Errorf("%s is a URL, and no key in Milvus's own bucket", group[0])
		}
		job.files = append(job.files, group[0])
	}
	if err := m.startImport(ctx, job); err != nil {
		return nil, err
	}
	return job.asRecord(), nil
}

func (job *ImportJob) asRecord() object {
	return object{
		"jobId": strconv.FormatInt(job.ID, 10), "collectionName": job.collection,
		"state": job.State, "progress": job.percent(), "reason": job.Reason,
		"importedRows": job.Rows, "totalRows": job.Rows,
	}
}

// describeImport takes the database from the header alone. Its caller has privileges only in the job's own.
func (m *Milvus) describeImport(ctx context.Context, r *RESTRequest) (any, error) {
	job, err := m.pollImportByText(ctx, r)
	if err != nil {
		return nil, err
	}
	asked := cmp.Or(metadata.ValueFromIncomingContext(ctx, "dbname")[0], "default")
	if m.config.Token != "" && asked != cmp.Or(job.database, "default") {
		return nil, status.Errorf(
			codes.PermissionDenied,
			"PrivilegeImport: permission deny in the `%s` database",
			asked,
		)
	}
	return job.asRecord(), nil
}

func (m *Milvus) pollImportByText(ctx context.Context, r *RESTRequest) (*ImportJob, error) {
	id, err := strconv.ParseInt(r.JobID, 10, 64)
	if err != nil {
		return nil, ImportFailed.Errorf("parse job id failed, err=%v", err)
	}
	return m.pollImport(ctx, id)
}

func (m *Milvus) listImports(_ context.Context, r *RESTRequest) (any, error) {
	jobs := slices.DeleteFunc(slices.Clone(m.imports), func(job *ImportJob) bool {
		return r.CollectionName != "" && job.collection != r.CollectionName
	})
	return object{"records": each(jobs, (*ImportJob).asRecord)}, nil
}
