// Package flagdfile serves a file of flagd's flag definitions with flagd's own
// evaluator.
//
// flagd's OpenFeature provider has a file mode too, but it always logs to
// standard error, cannot list flags or evaluate one of unknown type, misses a
// file replaced by an older one, and drops every flag while the file is empty.
package flagdfile

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/open-feature/flagd/core/pkg/evaluator"
	"github.com/open-feature/flagd/core/pkg/logger"
	"github.com/open-feature/flagd/core/pkg/model"
	"github.com/open-feature/flagd/core/pkg/store"
	flagsync "github.com/open-feature/flagd/core/pkg/sync"
	"github.com/open-feature/go-sdk/openfeature"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/clipsmt/clipsmt/internal/jsontree"
	"github.com/clipsmt/clipsmt/internal/untyped"
)

const name = "flagd"

// A File is an OpenFeature provider. From Init to Shutdown it follows changes
// to the file, and keeps the last good flags while the file is broken.
type File struct {
	untyped.Resolver
	path      string
	log       *slog.Logger
	store     *store.Store
	evaluator *evaluator.JSON
	events    chan openfeature.Event
	// own is the selection that the file serves as a provider.
	own      Selection
	contents atomic.Pointer[contents]

	mu   sync.Mutex
	stop func() // nil unless the file is watched

	// These are the text and the error of the last reading. Only the watcher uses them, so they need no lock.
	loaded []byte
	fault  string
}

// Open loads the file at path, and logs its faults.
func Open(path string, log *slog.Logger) (*File, error) { return OpenSet(path, Selection{}, log) }

// OpenSet is [Open] for a provider of the selected flags only.
func OpenSet(path string, s Selection, log *slog.Logger) (*File, error) {
	flagdLog := logger.NewLogger(warningsTo(log, path), false)
	flags, err := store.NewStore(flagdLog, []string{path})
	if err != nil {
		return nil, err
	}
	f := &File{path: path, log: log, own: s, store: flags, evaluator: evaluator.NewJSON(flagdLog, flags), events: make(chan openfeature.Event, 16)}
	f.Resolver = f.Evaluate
	doc, err := Read(path)
	if err != nil {
		return nil, err
	}
	f.loaded = doc.JSON
	if err := f.load(doc); err != nil {
		return nil, err
	}
	if _, err := f.Keys(s); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

func warningsTo(log *slog.Logger, path string) *zap.Logger {
	silent := zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{}), zapcore.AddSync(io.Discard), zap.WarnLevel)
	return zap.New(silent, zap.Hooks(func(e zapcore.Entry) error {
		log.Warn("flagd: "+e.Message, "file", path)
		return nil
	}))
}

// load makes the document's flags the ones that are served. If it fails, the earlier ones stay.
func (f *File) load(doc Document) error {
	var top struct {
		Flags      *json.RawMessage
		Metadata   model.Metadata
		Evaluators map[string]json.RawMessage `json:"$evaluators"`
	}
	if err := json.Unmarshal(doc.JSON, &top); err != nil {
		return doc.Explain(err)
	}
	if top.Flags == nil {
		return fmt.Errorf(`%s: it has no "flags", so it is not a file of flagd's flag definitions`, f.path)
	}
	// flagd decodes a rewritten copy, so its own errors could not be traced to a line.
	if err := decodeFlags(*top.Flags); err != nil {
		return doc.Explain(err, "flags")
	}
	if err := f.evaluator.SetState(flagsync.DataSync{FlagData: string(doc.JSON), Source: f.path}); err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	loaded := index(doc, f.store, top.Metadata)
	if before := f.contents.Swap(loaded); before != nil {
		close(before.replaced)
	}
	f.logFaults(loaded)
	return nil
}

func decodeFlags(flags json.RawMessage) error {
	if flags[0] == '[' {
		return json.Unmarshal(flags, new([]model.Flag))
	}
	return json.Unmarshal(flags, new(map[string]model.Flag))
}

func (f *File) logFaults(c *contents) {
	var disputed []string
	for _, key := range slices.Sorted(maps.Keys(c.byKey)) {
		for _, d := range c.byKey[key] {
			for _, fault := range d.faults {
				f.log.Error("clipsmt: evaluations of a flag will fail", "error", fault)
			}
		}
		if !f.own.chosen && c.byKey[key][0].disputed {
			disputed = append(disputed, key)
		}
	}
	if disputed != nil {
		f.log.Warn("clipsmt: flags differ between flag sets, so an evaluation of them must select one", "file", f.path, "flags", disputed)
	}
}

// Changed returns a channel that is closed when the file is next loaded.
func (f *File) Changed() <-chan struct{} { return f.contents.Load().replaced }

// Evaluate evaluates a flag of any type.
func (f *File) Evaluate(ctx context.Context, flag string, attributes openfeature.FlattenedContext) untyped.Answer {
	return f.EvaluateIn(ctx, f.own, flag, attributes)
}

// EvaluateIn is [File.Evaluate] for a flag of any selection.
func (f *File) EvaluateIn(ctx context.Context, s Selection, flag string, attributes openfeature.FlattenedContext) untyped.Answer {
	d, missing := f.contents.Load().find(flag, s)
	if missing != nil {
		return untyped.Failure(*missing)
	}
	if s.chosen {
		ctx = context.WithValue(ctx, store.SelectorContextKey{}, store.Selector{}.WithFlagSetId(d.FlagSetId))
	}
	v := f.evaluator.ResolveAsAnyValue(ctx, "", flag, attributes)
	if s == FlagSet("") {
		delete(v.Metadata, flagSetKey) // flagd makes one up for the flags that have none
	}
	a := untyped.Answer{Value: v.Value}
	a.Reason, a.Variant, a.FlagMetadata = openfeature.Reason(v.Reason), v.Variant, v.Metadata
	if v.Reason == model.FallbackReason {
		a.Reason = openfeature.DefaultReason
	}
	if v.Error == nil {
		return a
	}
	var why string
	for _, fault := range d.faults {
		why += "; it " + fault.Cause
	}
	switch v.Error.Error() {
	case model.FlagNotFoundErrorCode:
		a.ResolutionError = openfeature.NewFlagNotFoundResolutionError(fmt.Sprintf("there is no flag %q", flag))
	case model.ParseErrorCode:
		a.ResolutionError = openfeature.NewParseErrorResolutionError(fmt.Sprintf("the targeting of %q cannot be applied%s", flag, why))
	default:
		a.ResolutionError = openfeature.NewGeneralResolutionError(fmt.Sprintf("the targeting of %q gave none of its variants%s", flag, why))
	}
	return a
}

// ObjectEvaluation takes only a JSON object, as flagd's own provider does.
func (f *File) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) untyped.Answer {
	object := untyped.As[map[string]any](f.Evaluate(ctx, flag, attributes), nil)
	if object.Value != nil {
		// flagd gives every caller the one map that it keeps, and an app may write into its answer.
		defaultValue = jsontree.Clone(object.Value)
	}
	return untyped.Answer{Value: defaultValue, ProviderResolutionDetail: object.ProviderResolutionDetail}
}

// Metadata implements [openfeature.FeatureProvider].
func (*File) Metadata() openfeature.Metadata { return openfeature.Metadata{Name: name} }
