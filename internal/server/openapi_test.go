package server

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"go.yaml.in/yaml/v3"

	"ballast/internal/dashboards/api"
)

var update = flag.Bool("update", false, "rewrite the schemas of openapi.yaml from the Go types")

func loadOpenAPI(t *testing.T, text string) *openapi3.T {
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	check(t, err)
	return document
}

func TestOpenAPISchemasAreThoseOfTheTypes(t *testing.T) {
	const marker = "\n  schemas:\n"
	head, have, _ := strings.Cut(api.OpenAPI, marker)
	// The routes are left out, as they may refer to schemas that are yet to be written.
	var before map[string]any
	check(t, yaml.Unmarshal([]byte(have), &before))
	schemas, err := json.Marshal(map[string]any{"components": map[string]any{"schemas": before}})
	check(t, err)
	want := writeSchemas(loadOpenAPI(t, string(schemas)).Components.Schemas)
	if *update {
		check(t, os.WriteFile("../dashboards/api/openapi.yaml", []byte(head+marker+want), 0o644))
	} else if have != want {
		t.Error("openapi.yaml differs from the Go types; run go test ./internal/server -run OpenAPISchemas -update")
	}
}

func TestOpenAPIDescribesEveryRoute(t *testing.T) {
	t.Parallel()
	s, _ := small().serve(t, nil)
	document := loadOpenAPI(t, string(fetch(t, s, "/api/v1/openapi.yaml")))
	check(t, document.Validate(t.Context()))
	for _, schema := range document.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}

	served, described := []string{"GET /healthz", "GET /readyz"}, []string{}
	for _, route := range (api.Options{Backend: s.Backend(), Routes: s.leading().routes}).Guarded() {
		served = append(served, route.Method+" "+route.Path)
	}
	for _, path := range slices.Sorted(maps.Keys(document.Paths.Map())) {
		for method, op := range document.Paths.Value(path).Operations() {
			described = append(described, method+" "+path)
			t.Run(op.OperationID, func(t *testing.T) { tryOperation(t, s, method, path, op) })
		}
	}
	if slices.Sort(served); !slices.Equal(served, slices.Sorted(slices.Values(described))) {
		t.Errorf("served:\n%q\ndescribed:\n%q", served, described)
	}
}

// tryOperation sends an operation's examples, and holds the answer to its description.
func tryOperation(t *testing.T, s *Server, method, path string, op *openapi3.Operation) {
	query := url.Values{}
	var names []string
	for _, p := range op.Parameters {
		if p := p.Value; p.In == "path" {
			path = strings.Replace(path, "{"+p.Name+"}", fmt.Sprint(p.Example), 1)
		} else if names = append(names, p.Name); p.Example != nil {
			query.Set(p.Name, fmt.Sprint(p.Example))
		}
	}
	if slices.Contains(names, "from") {
		query.Set("from", small().ago(24*60).Format("2006-01-02T15:04:05Z"))
	}
	// A route that has parameters lists them when it is given another.
	var refusal api.Failure
	if method == http.MethodGet && op.OperationID != "followStatus" {
		if status, body := exchange(t, s, method, path+"?unknown=1", ""); status == http.StatusBadRequest {
			check(t, json.Unmarshal(body, &refusal))
		}
	}
	_, list, _ := strings.Cut(refusal.Error, "this route takes ")
	taken := strings.Fields(strings.ReplaceAll(list, ",", ""))
	if slices.Sort(taken); !slices.Equal(taken, slices.Sorted(slices.Values(names))) {
		t.Errorf("it takes %q, and is described with %q", taken, names)
	}

	var body []byte
	if op.RequestBody != nil && op.RequestBody.Value.Content["application/json"] != nil {
		var err error
		body, err = json.Marshal(op.RequestBody.Value.Content["application/json"].Example)
		check(t, err)
	}
	response := request(t, s, method, path+"?"+query.Encode(), string(body))
	defer response.Body.Close()
	// These have no example that this server, whose nodes are not up, could satisfy.
	if response.StatusCode != http.StatusOK && op.OperationID != "planPlacement" && op.OperationID != "remoteWrite" {
		t.Errorf("the example gets %s", response.Status)
	}
	described := op.Responses.Status(response.StatusCode)
	if described == nil {
		described = op.Responses.Default()
	}
	kind := response.Header.Get("Content-Type")
	switch media := described.Value.Content.Get(kind); {
	case media == nil && response.StatusCode != http.StatusNoContent:
		t.Errorf("%s in %s is not described", response.Status, kind)
	case kind == "application/json":
		raw, err := io.ReadAll(response.Body)
		check(t, err)
		var answer any
		check(t, json.Unmarshal(raw, &answer))
		if err := media.Schema.Value.VisitJSON(answer); err != nil {
			t.Errorf("%.2000s", err)
		}
	}
}
