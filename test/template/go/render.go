// Renders templates with Go's own text/template and Sprig. It reads a JSON list of sources, and
// writes a list of results. Both hold bytes as base64.
package main

import (
	"bytes"
	"encoding/json"
	"log"
	"os"
	"text/template"
	"time"

	"github.com/Masterminds/sprig"
)

type result struct {
	Output []byte
	Failed string
}

func render(source []byte, functions template.FuncMap) result {
	parsed, err := template.New("").Option("missingkey=zero").Funcs(functions).Parse(string(source))
	if err != nil {
		return result{Failed: "parse"}
	}
	var output bytes.Buffer
	if parsed.Execute(&output, nil) != nil {
		return result{Failed: "render"}
	}
	return result{Output: output.Bytes()}
}

func main() {
	moment := time.UnixMilli(1_772_953_689_120).UTC()
	functions := template.FuncMap{"timestamp": moment.Format}
	for name, function := range sprig.HermeticTxtFuncMap() {
		functions["sprig_"+name] = function
	}
	var sources [][]byte
	if err := json.NewDecoder(os.Stdin).Decode(&sources); err != nil {
		log.Fatal(err)
	}
	results := make([]result, len(sources))
	for index, source := range sources {
		results[index] = render(source, functions)
	}
	if err := json.NewEncoder(os.Stdout).Encode(results); err != nil {
		log.Fatal(err)
	}
}
