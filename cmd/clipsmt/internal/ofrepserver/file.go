package ofrepserver

import (
	"context"
	"log/slog"
	"os"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
)

// flagWeight is about the memory that one flag takes in a bulk answer, without its value.
const flagWeight = 1 << 10

type fileSource struct {
	file *flagdfile.File
	path string
}

// FlagdFile returns the flags in a flagd file, and follows its changes.
func FlagdFile(path string, log *slog.Logger) (Source, error) {
	file, err := flagdfile.Open(path, log)
	if err != nil {
		return nil, err
	}
	return fileSource{file, path}, file.Init(openfeature.EvaluationContext{})
}

func (s fileSource) evaluate(ctx context.Context, flag string, q query) (answer, error) {
	selection, err := s.file.Select(q.selector)
	if err != nil {
		return answer{}, badSelector(err)
	}
	a := s.evaluateIn(ctx, selection, flag, q.attributes)
	var value shape
	value.add(a.Value)
	return a, q.room.hold(ctx, &q.room.answers, value.weight())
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
	// Room is needed before the values are known, and the file has them all.
	var values shape
	if info, err := os.Stat(s.path); err == nil {
		values.bytes = int(info.Size())
	}
	if err := q.room.hold(ctx, &q.room.answers, flagWeight*int64(len(keys))+values.weight()); err != nil {
		return bulkAnswer{}, err
	}
	all := bulkAnswer{Flags: make([]answer, 0, len(keys)), followed: true}
	for _, flag := range keys {
		// flagd copies the context for each flag, so a large one can take long.
		if err := ctx.Err(); err != nil {
			return bulkAnswer{}, err
		}
		// A flag may be removed meanwhile.
		if a := s.evaluateIn(ctx, selection, flag, q.attributes); a.ErrorCode != openfeature.FlagNotFoundCode {
			all.Flags = append(all.Flags, a)
		}
	}
	if metadata := s.file.SetMetadata(selection); len(metadata) > 0 {
		all.Metadata = metadata
	}
	return all, nil
}

func badSelector(err error) error {
	return badRequest(openfeature.GeneralCode, "%s: %v", selectorHeader, err)
}

func (s fileSource) follow(ctx context.Context, _ query, changed func(string)) {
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
func (fileSource) ready(context.Context, query) error { return nil }

func (s fileSource) close() { s.file.Shutdown() }
