package harness

import (
	"encoding/base64"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/check"
)

// User is a Milvus user with a role of its own.
type User struct {
	Token string

	name string
	t    testing.TB
	env  *Env
}

// NewUser creates a user with no grants. It skips the test where authorization is off.
func (e *Env) NewUser(t testing.TB) *User {
	t.Helper()
	if e.Token == "" {
		t.Skip("needs a Milvus with authorization on")
	}
	name, password, ctx := UniqueName(), "pässword:"+UniqueName(), e.Context()
	encoded := base64.StdEncoding.EncodeToString([]byte(password))
	_, err := e.RPC.CreateCredential(ctx, &milvuspb.CreateCredentialRequest{Username: name, Password: encoded})
	check.OK(t, err)
	_, err = e.RPC.CreateRole(ctx, &milvuspb.CreateRoleRequest{Entity: &milvuspb.RoleEntity{Name: name}})
	check.OK(t, err)
	_, err = e.RPC.OperateUserRole(ctx, &milvuspb.OperateUserRoleRequest{Username: name, RoleName: name})
	check.OK(t, err)
	t.Cleanup(func() { // Milvus allows few roles
		ofRole := &milvuspb.GrantEntity{Role: &milvuspb.RoleEntity{Name: name}, DbName: "default"}
		grants, _ := e.RPC.SelectGrant(ctx, &milvuspb.SelectGrantRequest{Entity: ofRole})
		for _, grant := range grants.GetEntities() {
			request := &milvuspb.OperatePrivilegeRequest{Entity: grant, Type: milvuspb.OperatePrivilegeType_Revoke}
			_, _ = e.RPC.OperatePrivilege(ctx, request)
		}
		_, _ = e.RPC.DeleteCredential(ctx, &milvuspb.DeleteCredentialRequest{Username: name})
		_, _ = e.RPC.DropRole(ctx, &milvuspb.DropRoleRequest{RoleName: name})
	})
	return &User{Token: name + ":" + password, name: name, t: t, env: e}
}

// Grant gives a privilege, such as "Query", on a collection.
func (u *User) Grant(c *Collection, privilege string) {
	u.operate(c, privilege, milvuspb.OperatePrivilegeType_Grant)
}

// Revoke takes one back.
func (u *User) Revoke(c *Collection, privilege string) {
	u.operate(c, privilege, milvuspb.OperatePrivilegeType_Revoke)
}

func (u *User) operate(c *Collection, privilege string, operation milvuspb.OperatePrivilegeType) {
	u.t.Helper()
	_, err := u.env.RPC.OperatePrivilege(
		u.env.Context(),
		&milvuspb.OperatePrivilegeRequest{Type: operation, Entity: &milvuspb.GrantEntity{
			Role: &milvuspb.RoleEntity{
				Name: u.name,
			},
			Object:     &milvuspb.ObjectEntity{Name: "Collection"},
			ObjectName: c.Name,
			DbName:     c.Database,
			Grantor:    &milvuspb.GrantorEntity{Privilege: &milvuspb.PrivilegeEntity{Name: privilege}},
		}},
	)
	check.OK(u.t, err)
}
