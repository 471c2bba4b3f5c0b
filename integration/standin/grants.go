package standin

import (
	"cmp"
	"context"
	"slices"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
)

// Grants are only kept and listed. Deny is what refuses a call.

// Grant is a privilege of a role on an object, whose type is Collection or Global.
type Grant struct{ Role, Privilege, Type, Database, Name string }

// SetGrants replaces all grants. A role exists while it has one.
func (m *Milvus) SetGrants(grants ...Grant) { m.Edit(func() { m.grants = slices.Clone(grants) }) }

// Grants returns them all.
func (m *Milvus) Grants() (grants []Grant) {
	m.Edit(func() { grants = slices.Clone(m.grants) })
	return grants
}

func (s service) SelectRole(context.Context, *milvuspb.SelectRoleRequest) (*milvuspb.SelectRoleResponse, error) {
	roles := append(each(s.grants, func(g Grant) string { return g.Role }), "admin", "public")
	slices.Sort(roles)
	results := each(slices.Compact(roles), func(role string) *milvuspb.RoleResult {
		return &milvuspb.RoleResult{Role: &milvuspb.RoleEntity{Name: role}}
	})
	return &milvuspb.SelectRoleResponse{Results: results}, nil
}

// SelectGrant is ListGrant of metastore/kv/rootcoord/kv_catalog.go, for a request that names no object.
func (s service) SelectGrant(_ context.Context, r *milvuspb.SelectGrantRequest) (*milvuspb.SelectGrantResponse, error) {
	reply, database := &milvuspb.SelectGrantResponse{}, cmp.Or(r.GetEntity().GetDbName(), defaultDatabase)
	for _, g := range s.grants {
		inDatabase := g.Database == database || g.Database == "*" || database == "*"
		if inDatabase && g.Role == r.GetEntity().GetRole().GetName() {
			reply.Entities = append(reply.Entities, &milvuspb.GrantEntity{
				Role:    &milvuspb.RoleEntity{Name: g.Role},
				Grantor: &milvuspb.GrantorEntity{Privilege: &milvuspb.PrivilegeEntity{Name: g.Privilege}},
				Object:  &milvuspb.ObjectEntity{Name: g.Type}, DbName: g.Database, ObjectName: g.Name,
			})
		}
	}
	return reply, nil
}

// relatedPrivileges is of pkg/util/constant.go.
var relatedPrivileges = map[string][]string{
	"Load": {"GetLoadState", "GetLoadingProgress"}, "Flush": {"GetFlushState"},
}

// OperatePrivilege follows proxy/impl.go. The collection need not exist.
func (s service) OperatePrivilege(_ context.Context, r *milvuspb.OperatePrivilegeRequest) (*commonpb.Status, error) {
	e := r.GetEntity()
	named := e.GetGrantor().GetPrivilege().GetName()
	for _, privilege := range append([]string{named}, relatedPrivileges[named]...) {
		grant := Grant{
			Role: e.GetRole().GetName(), Privilege: privilege,
			Type: e.GetObject().GetName(), Database: cmp.Or(e.GetDbName(), defaultDatabase), Name: e.GetObjectName(),
		}
		s.grants = slices.DeleteFunc(s.grants, func(g Grant) bool { return g == grant })
		if r.GetType() == milvuspb.OperatePrivilegeType_Grant {
			s.grants = append(s.grants, grant)
		}
	}
	return success()
}

// follows reports whether a grant shares a collection's fate (kv_catalog.go, MigrateGrantCollectionName).
func (m *Milvus) follows(g Grant, c *Collection) bool {
	onIt := g.Type == "Collection" && m.databases[g.Database] == c.db && g.Name == c.Schema.GetName()
	return onIt && m.Release.Has(grantsFollowRename)
}

func (m *Milvus) moveGrants(c *Collection, db *database, name string) {
	for databaseName, candidate := range m.databases {
		for i, g := range m.grants {
			if candidate == db && m.follows(g, c) {
				m.grants[i].Database, m.grants[i].Name = databaseName, name
			}
		}
	}
}

func (m *Milvus) dropGrants(c *Collection) {
	m.grants = slices.DeleteFunc(m.grants, func(g Grant) bool { return m.follows(g, c) })
}
