package flagd

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	flagd "github.com/open-feature/go-sdk-contrib/providers/flagd/pkg"
	"github.com/open-feature/go-sdk/openfeature"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/clipsmt/clipsmt/experiment"
	"github.com/clipsmt/clipsmt/internal/testing/app"
	"github.com/clipsmt/clipsmt/internal/testing/platformtest"
	"github.com/clipsmt/clipsmt/internal/testing/testenv"
	"github.com/clipsmt/clipsmt/provider"
	"github.com/clipsmt/clipsmt/report"
)

func reportOf(t *testing.T, p *provider.Provider, flag string) report.Report {
	t.Helper()
	testenv.OK(t, p.Flush(t.Context()))
	r, err := p.Report(t.Context(), flag)
	testenv.OK(t, err)
	return r
}

func onlyWarning(t *testing.T, r report.Report, code string, says ...string) {
	t.Helper()
	all := r.Health.Warnings
	if len(all) != 1 || all[0].Code != code {
		t.Fatalf("want only %s, got %+v", code, all)
	}
	for _, text := range says {
		if !strings.Contains(all[0].Message+" "+all[0].Cure, text) {
			t.Errorf("%+v does not say %s", all[0], text)
		}
	}
}

func TestTheCallersDefaultEnrolsNobody(t *testing.T) {
	path := filepath.Join(t.TempDir(), "flags.json")
	testenv.OK(t, os.WriteFile(path, []byte(`{"flags": {"f": {"state": "ENABLED", "variants": {"on": true, "off": false}, "defaultVariant": null,
		"targeting": {"if": [{"==": [{"var": "country"}, "NZ"]}, "on", null]}}}}`), 0o600))
	for name, wrap := range map[string]func(provider.Options) (*provider.Provider, error){
		"FromFile": func(o provider.Options) (*provider.Provider, error) { return FromFile(path, o) },
		"New": func(o provider.Options) (*provider.Provider, error) {
			return New(o, flagd.WithFileResolver(), flagd.WithOfflineFilePath(path), flagd.WithDeadline(60_000))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, err := wrap(platformtest.Options(t, app.Spec("f")))
			testenv.OK(t, err)
			client := platformtest.Register(t, p)
			for i := range 40 {
				country := [...]string{"NZ", "AU", "FR", "JP"}[i%4]
				d, err := client.BooleanValueDetails(t.Context(), "f", true, openfeature.NewEvaluationContext(fmt.Sprint("u", i), map[string]any{"country": country}))
				if err != nil || country != "NZ" && (!d.Value || d.Reason != openfeature.DefaultReason) {
					t.Fatalf("in %s: %+v, %v", country, d, err)
				}
			}
			if r := reportOf(t, p, "f"); r.Units.Total() != 10 || r.Health.Traffic.Evaluations != (report.Evaluations{Admitted: 10, NoValue: 30}) {
				t.Errorf("got %+v and %+v", r.Units, r.Health.Traffic)
			}
		})
	}
}

func TestARolloutAtZeroThenRaisedThenLowered(t *testing.T) {
	platform := file(t)
	platform.Set(platformtest.State{})
	p, err := platform.Wrapped(platformtest.Options(t, app.Spec("rollout")))
	testenv.OK(t, err)
	client := platformtest.Register(t, p)
	sweep := func(s platformtest.State) report.Report {
		platform.Set(s)
		testenv.Eventually(t, "flagd has the change", func() bool { return client.Int(t.Context(), "revision", -1, app.User("u")) == int64(s.Revision) })
		for i := range 500 {
			client.Boolean(t.Context(), "rollout", false, app.User(fmt.Sprint("u", i)))
		}
		return reportOf(t, p, "rollout")
	}
	onlyWarning(t, sweep(platformtest.State{Revision: 1}), "no_enrolment", "500 outside the audience", "false (variant off, reason TARGETING_MATCH)")
	if warnings := sweep(platformtest.State{Percent: 100, Revision: 2}).Health.Warnings; len(warnings) > 0 {
		t.Errorf("after a ramp upwards: %+v", warnings)
	}
	onlyWarning(t, sweep(platformtest.State{Percent: 10, Revision: 3}), "strayed", "treated units", "Never lower the rollout")
}

// staticService speaks flagd's evaluation protocol, and gives every flag as true for everyone.
func staticService(_ any, stream grpc.ServerStream) error {
	message := func(name protoreflect.FullName, fields string) protoreflect.ProtoMessage {
		typ, err := protoregistry.GlobalTypes.FindMessageByName("flagd.evaluation.v2." + name)
		if err != nil {
			panic(err)
		}
		m := typ.New().Interface()
		if err := protojson.Unmarshal([]byte(fields), m); err != nil {
			panic(err)
		}
		return m
	}
	if method, _ := grpc.MethodFromServerStream(stream); strings.HasSuffix(method, "/ResolveBoolean") {
		return stream.SendMsg(message("ResolveBooleanResponse", `{"value": true, "reason": "STATIC", "variant": "on"}`))
	}
	err := stream.SendMsg(message("EventStreamResponse", `{"type": "provider_ready"}`))
	<-stream.Context().Done()
	return err
}

func TestAnAudienceOfStaticOverTheResolverThatCaches(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.OK(t, err)
	service := grpc.NewServer(grpc.UnknownServiceHandler(staticService))
	go func() { _ = service.Serve(listener) }()
	t.Cleanup(service.Stop)

	spec := app.Spec("f")
	spec.Audience = experiment.Audience{Reasons: []string{"STATIC"}}
	p, err := New(platformtest.Options(t, spec),
		flagd.WithRPCResolver(), flagd.WithHost("127.0.0.1"), flagd.WithPort(listener.Addr().(*net.TCPAddr).AddrPort().Port()), flagd.WithDeadline(60_000))
	testenv.OK(t, err)
	client := platformtest.Register(t, p)
	for i := range 200 {
		client.Boolean(t.Context(), "f", false, app.User(fmt.Sprint("u", i)))
	}
	onlyWarning(t, reportOf(t, p, "f"), "no_enrolment", "enrolled in 200 evaluations", "the reason STATIC", "true (variant on, reason CACHED)", "Add CACHED")
}
