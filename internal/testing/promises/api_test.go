//go:build unix

package promises

import (
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/clipsmt/clipsmt/internal/testing/testenv"
)

const module = "github.com/clipsmt/clipsmt"

// load returns a version's packages: those that a program can import, and all.
func (v *version) load(t *testing.T) (public *apidiff.Module, all []*types.Package) {
	loaded, err := packages.Load(&packages.Config{Dir: v.source, Mode: packages.NeedName | packages.NeedTypes}, "./...")
	testenv.OK(t, err)
	public = &apidiff.Module{Path: module}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatalf("%s: %v", v.name, p.Errors)
		}
		all = append(all, p.Types)
		if p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			public.Packages = append(public.Packages, p.Types)
		}
	}
	return public, all
}

// jsonTags returns PACKAGE.TYPE.NAME for each JSON field of an exported type,
// and whether it may be left out. A package counts by name, so it may move.
func jsonTags(all []*types.Package) map[string]bool {
	tags := map[string]bool{}
	for _, p := range all {
		for _, name := range p.Scope().Names() {
			object := p.Scope().Lookup(name)
			if object.Exported() {
				addTags(tags, p.Name()+"."+name, object.Type())
			}
		}
	}
	return tags
}

// addTags takes the fields of an embedded struct for its owner's, as encoding/json does.
func addTags(tags map[string]bool, owner string, of types.Type) {
	s, isStruct := of.Underlying().(*types.Struct)
	for i := 0; isStruct && i < s.NumFields(); i++ {
		switch field, options, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ","); {
		case field == "" && s.Field(i).Embedded():
			addTags(tags, owner, s.Field(i).Type())
		case field != "" && field != "-":
			tags[owner+"."+field] = strings.Contains(options, "omit")
		}
	}
}

func TestTheGoAPIAndItsJSONTagsOnlyGrow(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, release, current *version) {
		oldPublic, oldAll := release.load(t)
		newPublic, newAll := current.load(t)
		for _, change := range apidiff.ModuleChanges(oldPublic, newPublic).Changes {
			if !change.Compatible {
				t.Error(change.Message)
			}
		}
		oldTags, newTags := jsonTags(oldAll), jsonTags(newAll)
		for tag, wasOptional := range oldTags {
			if optional, kept := newTags[tag]; !kept || optional && !wasOptional {
				t.Errorf("the JSON field %s is gone, or may now be left out", tag)
			}
		}
		if _, found := oldTags["experiment.Spec.flag"]; !found || len(oldPublic.Packages) < 10 {
			t.Errorf("the release was not read whole: %d packages, %d tags", len(oldPublic.Packages), len(oldTags))
		}
	})
}
