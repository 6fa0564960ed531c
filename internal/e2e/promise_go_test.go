package e2e

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// publicDirs names the folders whose packages other programs may import.
var publicDirs = []string{"agent", "modeler", "policies", "storage", "telemetry"}

// goAPI lists each exported name, field and method with its type.
func goAPI(t *testing.T) (entries []string) {
	args := []string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}
	for _, dir := range publicDirs {
		args = append(args, "ballast/"+dir+"/...")
	}
	files := map[string]string{}
	for line := range strings.Lines(succeed(t, exec.CommandContext(t.Context(), "go", args...)).stdout) {
		if path, file, _ := strings.Cut(strings.TrimSpace(line), " "); !strings.Contains(path, "/internal") {
			files[path] = file
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for path := range files {
		p, err := compiled.Import(path)
		check(t, err)
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				for _, part := range describe(o) {
					entries = append(entries, "go "+strings.TrimPrefix(path, "ballast/")+"."+name+part)
				}
			}
		}
	}
	return entries
}

func describe(o types.Object) (parts []string) {
	switch o := o.(type) {
	case *types.Const:
		// Limits may grow, so only an enumeration's value is promised.
		if _, plain := o.Type().(*types.Basic); !plain {
			return []string{" const " + typeName(o.Type()) + " = " + o.Val().ExactString()}
		}
		return []string{" const " + typeName(o.Type())}
	case *types.Var:
		return []string{" var " + typeName(o.Type())}
	case *types.Func:
		return []string{" " + typeName(o.Type())}
	}
	if fields, ok := o.Type().Underlying().(*types.Struct); ok {
		parts = []string{" struct"}
		for f := range fields.Fields() {
			if f.Exported() {
				parts = append(parts, "."+f.Name()+" "+typeName(f.Type()))
			}
		}
	} else if methods, ok := o.Type().Underlying().(*types.Interface); ok {
		// One line has them all, since a new method would break every implementation.
		var names []string
		for m := range methods.Methods() {
			names = append(names, m.Name())
		}
		parts = []string{" interface{" + strings.Join(names, ", ") + "}"}
	} else {
		parts = []string{" " + typeName(o.Type().Underlying())}
	}
	onValue := types.NewMethodSet(o.Type())
	for _, set := range []*types.MethodSet{onValue, types.NewMethodSet(types.NewPointer(o.Type()))} {
		for m := range set.Methods() {
			if name := m.Obj().Name(); m.Obj().Exported() && onValue.Lookup(nil, name) != nil {
				parts = append(parts, "."+name+" method "+typeName(m.Type()))
			} else if m.Obj().Exported() {
				parts = append(parts, "."+name+" pointer method "+typeName(m.Type()))
			}
		}
	}
	return parts
}

// typeName leaves out the names of parameters, which are free to change.
func typeName(t types.Type) string {
	if f, ok := t.(*types.Signature); ok {
		unnamed := func(list *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range list.Variables() {
				vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, (*types.Package).Name)
}
