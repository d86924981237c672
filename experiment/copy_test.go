package experiment

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"math/big"
	"net"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"
)

type account struct {
	ID   string `json:"id"`
	Tags []role
}

func (a *account) String() string { return "account " + a.ID }

// reading is all that can be learnt of an attribute.
func reading(name string, x any) string {
	a := ReadAttribute(name, "", func(key string) any { return map[string]any{"x": x}[key] })
	var spellings []string
	a.Spells(func(text string) bool {
		spellings = append(spellings, text)
		return false
	})
	id, isID := a.ID()
	number, isNumber := a.Number()
	at, isTime := a.Time()
	if isTime {
		return fmt.Sprint(at.UnixNano())
	}
	return fmt.Sprint(a.IsZero(), id, isID, number, isNumber, spellings)
}

func TestACopyReadsAsItsAttributeDid(t *testing.T) {
	now := time.Now()
	for _, x := range []any{
		nil, "ada", new("ada"), 7, 1.5, true, role(1), masked("ada"), json.Number("1e3"), []byte("ada"), [2]byte{0xff, 1}, net.IPv4(10, 0, 0, 1),
		big.NewInt(123), sql.NullString{String: "ada", Valid: true}, sql.NullString{}, now, &now, timestamppb.New(now), []string{"a", "b"}, []string{},
		map[string]any{"id": 7, "Tags": []any{"a", []int{1}}}, map[any]any{"id": "a", 1: 2}, map[string]string{"id": "a"}, func() {},
		&account{"a1", []role{0, 1}}, struct{ *account }{&account{ID: "inner"}}, struct{ *account }{},
	} {
		for _, name := range []string{"x", "x.id", "x.Tags", "x.absent"} {
			if got, want := reading(name, CopyAttribute(x)), reading(name, x); got != want {
				t.Errorf("%s of a %T: the copy reads %s, want %s", name, x, got, want)
			}
		}
	}
}

func TestACopyDoesNotFollowItsAttribute(t *testing.T) {
	id, bytes, own := "before", []byte("before"), &account{"before", []role{0}}
	x := map[string]any{"pointer": &id, "bytes": bytes, "account": own}
	x["itself"] = x
	copied, before := CopyAttribute(x), map[string]string{}
	for _, name := range []string{"x.pointer", "x.bytes", "x.account", "x.account.id", "x.account.Tags"} {
		before[name] = reading(name, x)
	}
	id, bytes[0], own.ID, own.Tags[0] = "after", '!', "after", 1
	for name, want := range before {
		if got := reading(name, copied); got != want || got == reading(name, x) {
			t.Errorf("%s reads %s, want %s", name, got, want)
		}
	}
}
