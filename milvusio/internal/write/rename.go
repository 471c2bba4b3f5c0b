package write

import (
	"context"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
)

// Rename gives a collection a name that is free. Its aliases follow it.
func (s *Service) Rename(ctx context.Context, cmd protocol.Rename) (protocol.Result, error) {
	coll, err := s.config.Catalog.Describe(ctx, cmd.Target)
	if err != nil {
		return protocol.Result{}, err
	}
	if coll.Name != cmd.Collection {
		return protocol.Result{}, fault.Invalid.Errorf("%q is an alias, which cannot be renamed: its collection is %q",
			cmd.Collection, coll.Name)
	}
	to := protocol.Target{Database: cmd.NewDatabase, Collection: cmd.NewName}
	switch other, err := s.config.Catalog.LookUp(ctx, to); {
	case err != nil:
		return protocol.Result{}, err
	case other != nil:
		return protocol.Result{}, fault.Exists.Errorf("collection %q already exists in database %q",
			to.Collection, to.Database)
	}
	state, _ := s.loader.state(ctx, coll)
	if err := s.namer.relocate(ctx, cmd.Target, to); err != nil {
		return protocol.Result{}, err
	}
	if coll, err = s.config.Catalog.Describe(ctx, to); err != nil {
		return protocol.Result{}, err
	}
	st := &step{Service: s}
	if state == loaded {
		st.keepLoaded(ctx, coll)
	}
	return protocol.Result{Warnings: st.warnings}, nil
}
