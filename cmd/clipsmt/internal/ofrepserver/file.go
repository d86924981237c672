package ofrepserver

import (
	"context"
	"encoding/json"
	"log/slog"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
)

type fileSource struct{ file *flagdfile.File }

// FlagdFile returns the flags in a flagd file, and follows its changes.
func FlagdFile(path string, log *slog.Logger) (Source, error) {
	file, err := flagdfile.Open(path, log)
	if err != nil {
		return nil, err
	}
	return fileSource{file}, file.Init(openfeature.EvaluationContext{})
}

func (s fileSource) evaluate(ctx context.Context, flag string, q query) (answer, error) {
	selection, err := s.file.Select(q.selector)
	if err != nil {
		return answer{}, badSelector(err)
	}
	return s.evaluateIn(ctx, selection, flag, q.attributes), nil
}

func (s fileSource) evaluateIn(ctx context.Context, selection flagdfile.Selection, flag string, attributes openfeature.FlattenedContext) answer {
	a := s.file.EvaluateIn(ctx, selection, flag, attributes)
	d := a.ResolutionDetail()
	if d.ErrorCode == "" {
		return answer{Key: flag}.with(a.Value, a.ProviderResolutionDetail)
	}
	if len(d.FlagMetadata) == 0 {
		d.FlagMetadata = s.file.SetMetadata(selection)
	}
	return answer{Key: flag, ErrorCode: d.ErrorCode, ErrorDetails: d.ErrorMessage, Metadata: d.FlagMetadata}
}

func (s fileSource) evaluateAll(ctx context.Context, q query) (bulkAnswer, error) {
	selection, err := s.file.Select(q.selector)
	if err != nil {
		return bulkAnswer{}, badSelector(err)
	}
	keys, err := s.file.Keys(selection)
	if err != nil {
		return bulkAnswer{}, badSelector(err)
	}
	all := bulkAnswer{Flags: []answer{}, followed: true}
	for _, flag := range keys {
		// A flag may be removed meanwhile.
		if a := s.evaluateIn(ctx, selection, flag, q.attributes); a.ErrorCode != openfeature.FlagNotFoundCode {
			all.Flags = append(all.Flags, a)
		}
	}
	if metadata := s.file.SetMetadata(selection); len(metadata) > 0 {
		all.Metadata, err = json.Marshal(metadata)
	}
	return all, err
}

func badSelector(err error) error {
	return badRequest(openfeature.GeneralCode, "%s: %v", selectorHeader, err)
}

func (s fileSource) follow(ctx context.Context, _ string, changed func(string)) {
	for {
		next := s.file.Changed()
		changed(refetch)
		select {
		case <-next:
		case <-ctx.Done():
			return
		}
	}
}

// ready holds even while the file is broken, since the last good flags are served.
func (fileSource) ready(context.Context) error { return nil }

func (s fileSource) close() { s.file.Shutdown() }
