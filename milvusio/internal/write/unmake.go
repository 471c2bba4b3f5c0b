package write

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/blueprint"
	"milvusflight/internal/fault"
	"milvusflight/internal/job"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/release"
	"milvusflight/internal/schema"
)

type unmakerCalls interface {
	granterCalls
	Release(context.Context) (release.Release, error)
	Flush(context.Context, *pb.FlushRequest, ...option) (*pb.FlushResponse, error)
	GetCollectionStatistics(
		context.Context, *pb.GetCollectionStatisticsRequest, ...option,
	) (*pb.GetCollectionStatisticsResponse, error)
	ListImportTasks(context.Context, *pb.ListImportTasksRequest, ...option) (*pb.ListImportTasksResponse, error)
}

// unmaker removes what a failed write made, where Milvus shows that no writer has put a row in it.
//
// Milvus has no "drop if empty", and another writer's first row can come at any moment. So a collection loses its name,
// which stops all writers, before the look that counts. A partition cannot be shut so, and is never dropped.
type unmaker struct {
	milvus  unmakerCalls
	catalog Catalog
	maker   Maker
	namer   namer
}

// unmake fails if something that may be empty is left.
func (u unmaker) unmake(ctx context.Context, cmd protocol.Write, id job.ID) error {
	if id.Made.Design != 0 {
		if err := u.unmakeCollection(ctx, cmd, id); err != nil {
			return leftOver("collection", cmd.Collection, err)
		}
	}
	if !id.Made.Database {
		return nil
	}
	// Milvus drops no database that has a collection, which is then another writer's or has rows.
	if err := u.maker.DropDatabase(ctx, cmd.Database); err != nil && !fault.Is(err, fault.NotFound) {
		if names, _ := u.catalog.Collections(ctx, cmd.Database); len(names) == 0 {
			return leftOver("database", cmd.Database, err)
		}
	}
	return nil
}

func (u unmaker) unmakeCollection(ctx context.Context, cmd protocol.Write, id job.ID) error {
	coll, err := u.catalog.LookUp(ctx, cmd.Target)
	if coll == nil || !isMade(coll, cmd.Target, id) {
		return err
	}
	// This first look spares the writers of a collection in use the loss of its name.
	if unused, err := u.isUnused(ctx, cmd.Target, cmd.Mode); !unused {
		return err
	}
	if err := u.checkNoGrants(ctx, cmd.Target); err != nil {
		return err
	}
	aside := protocol.Target{Database: cmd.Database, Collection: id.OldCollection()}
	if err := u.namer.rename(ctx, cmd.Database, cmd.Collection, aside.Collection); err != nil {
		return err
	}
	unused, err := u.isUnused(ctx, aside, cmd.Mode)
	if unused {
		if err = u.maker.drop(ctx, aside); err == nil {
			return nil
		}
	}
	if stuck := u.namer.rename(ctx, cmd.Database, aside.Collection, cmd.Collection); stuck != nil {
		return errors.Join(err, fmt.Errorf("it is now called %q, and may hold another writer's rows: %w",
			aside.Collection, stuck))
	}
	return err
}

func (u unmaker) isUnused(ctx context.Context, t protocol.Target, mode string) (bool, error) {
	// Only a write that imports itself must know: not every service lists imports.
	if running, err := u.isImporting(ctx, t); running {
		return false, nil
	} else if err != nil && mode == protocol.ModeImport {
		return false, fmt.Errorf("an import may be running: %w", err)
	}
	return u.isEmpty(ctx, t)
}

// isImporting reports whether rows are on their way into a collection, though it may have no segment for them yet.
func (u unmaker) isImporting(ctx context.Context, t protocol.Target) (bool, error) {
	request := &pb.ListImportTasksRequest{DbName: t.Database, CollectionName: t.Collection}
	reply, err := u.milvus.ListImportTasks(ctx, request, milvusrpc.Patiently)
	ended := []commonpb.ImportState{
		commonpb.ImportState_ImportCompleted,
		commonpb.ImportState_ImportFailed, commonpb.ImportState_ImportFailedAndCleaned,
	}
	isRunning := func(task *pb.GetImportStateResponse) bool { return !slices.Contains(ended, task.GetState()) }
	return slices.ContainsFunc(reply.GetTasks(), isRunning), err
}

// isMade tells a job's collection from one that has taken its name.
func isMade(coll *schema.Collection, t protocol.Target, id job.ID) bool {
	sameID := id.Collection == 0 || id.Collection == coll.ID
	return sameID && coll.Name == t.Collection && id.Made.Design == blueprint.Fingerprint(coll)
}

func leftOver(kind, name string, err error) error {
	return fmt.Errorf("%s %q, which this write created, is left: %w", kind, name, err)
}

// checkNoGrants spares the grants that were given on a collection's name before there was one.
func (u unmaker) checkNoGrants(ctx context.Context, t protocol.Target) error {
	milvus, err := u.milvus.Release(ctx)
	if err != nil || !milvus.Has(release.GrantsFollowRename) {
		return err
	}
	switch grants, err := (granter{u.milvus}).list(ctx, t); {
	case err != nil:
		return fmt.Errorf("a drop would take any grants on its name along, and they cannot be listed: %w", err)
	case len(grants) > 0:
		return fault.Precondition.Errorf("a drop would take the grants on its name along: %.1000s", fmt.Sprint(grants))
	}
	return nil
}

// isEmpty speaks of the moment at which it was asked. Statistics leave out the newest rows, but Milvus has a segment
// for every row that it has acknowledged, and a flush names them.
func (u unmaker) isEmpty(ctx context.Context, t protocol.Target) (bool, error) {
	counting := &pb.GetCollectionStatisticsRequest{DbName: t.Database, CollectionName: t.Collection}
	counted, err := u.milvus.GetCollectionStatistics(ctx, counting, milvusrpc.Patiently)
	if schema.MapOf(counted.GetStats())["row_count"] != "0" {
		return false, err
	}
	flush := &pb.FlushRequest{DbName: t.Database, CollectionNames: []string{t.Collection}}
	flushed, err := u.milvus.Flush(ctx, flush, milvusrpc.Patiently)
	sealed, earlier := flushed.GetCollSegIDs()[t.Collection], flushed.GetFlushCollSegIDs()[t.Collection]
	return err == nil && len(sealed.GetData())+len(earlier.GetData()) == 0, err
}
