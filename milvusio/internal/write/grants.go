package write

import (
	"context"
	"fmt"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
)

type granterCalls interface {
	SelectRole(context.Context, *pb.SelectRoleRequest, ...option) (*pb.SelectRoleResponse, error)
	SelectGrant(context.Context, *pb.SelectGrantRequest, ...option) (*pb.SelectGrantResponse, error)
	OperatePrivilege(context.Context, *pb.OperatePrivilegeRequest, ...option) (*commonpb.Status, error)
}

// granter reads and sets the grants that a rename carries along: those of the type Collection on one name in one
// database. Grants of a privilege group are of the type Global, and stay with the name.
type granter struct{ milvus granterCalls }

type grant struct{ role, privilege string }

func (g grant) String() string { return g.privilege + " to role " + g.role }

var collectionObject = commonpb.ObjectType_Collection.String()

func (g granter) list(ctx context.Context, t protocol.Target) (grants []grant, err error) {
	roles, err := g.milvus.SelectRole(ctx, &pb.SelectRoleRequest{}, milvusrpc.Patiently)
	if fault.Is(err, fault.Unsupported) {
		return nil, nil
	}
	for _, result := range roles.GetResults() {
		role := result.GetRole().GetName()
		ofRole := &pb.GrantEntity{Role: &pb.RoleEntity{Name: role}, DbName: t.Database}
		reply, err := g.milvus.SelectGrant(ctx, &pb.SelectGrantRequest{Entity: ofRole}, milvusrpc.Patiently)
		if err != nil {
			return nil, err
		}
		for _, e := range reply.GetEntities() {
			on := protocol.Target{Database: e.GetDbName(), Collection: e.GetObjectName()}
			if on == t && e.GetObject().GetName() == collectionObject {
				grants = append(grants, grant{role, e.GetGrantor().GetPrivilege().GetName()})
			}
		}
	}
	return grants, err
}

// toCopy returns the grants of one collection. It fails if the caller could not give them to the other, which has none.
func (g granter) toCopy(ctx context.Context, from, to protocol.Target) ([]grant, error) {
	grants, err := g.list(ctx, from)
	if err != nil {
		return nil, fmt.Errorf("they cannot be listed: %w", err)
	}
	if len(grants) == 0 {
		return nil, nil
	}
	// To revoke what was never granted changes nothing, and takes the same privilege as a grant.
	if err := g.operate(ctx, pb.OperatePrivilegeType_Revoke, to, grants[:1]); err != nil {
		return nil, fmt.Errorf("they cannot be given again (%w). They are %.1000s", err, fmt.Sprint(grants))
	}
	return grants, nil
}

// set leaves a collection with these grants and no others. Milvus adds related privileges to some, such as Load.
func (g granter) set(ctx context.Context, t protocol.Target, grants []grant) error {
	if err := g.operate(ctx, pb.OperatePrivilegeType_Grant, t, grants); err != nil {
		return err
	}
	has, err := g.list(ctx, t)
	if err != nil {
		return err
	}
	surplus := slices.DeleteFunc(has, func(one grant) bool { return slices.Contains(grants, one) })
	return g.operate(ctx, pb.OperatePrivilegeType_Revoke, t, surplus)
}

func (g granter) operate(ctx context.Context, how pb.OperatePrivilegeType, t protocol.Target, grants []grant) error {
	for _, one := range grants {
		entity := &pb.GrantEntity{
			Role:    &pb.RoleEntity{Name: one.role},
			Grantor: &pb.GrantorEntity{Privilege: &pb.PrivilegeEntity{Name: one.privilege}},
			Object:  &pb.ObjectEntity{Name: collectionObject}, DbName: t.Database, ObjectName: t.Collection,
		}
		request := &pb.OperatePrivilegeRequest{Type: how, Entity: entity}
		if _, err := g.milvus.OperatePrivilege(ctx, request, milvusrpc.Patiently); err != nil {
			return err
		}
	}
	return nil
}
