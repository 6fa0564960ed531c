// Command ballast finds the states that a storage cluster moves between, and the
// policies that would keep it out of the bad ones.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
)

func main() { os.Exit(cli.Main(newCommand())) }

func newCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "ballast",
		Short: "Find the states of a storage cluster, and keep it out of the bad ones",
		Long: `Ballast finds the few states that a storage cluster moves between, learns from
client feedback which of them hurt, and derives policies that avoid them.

Start with "ballast analyze" on exported metrics, or "ballast serve" for live ones.`,
		Example: `  ballast example
  ballast analyze metrics.csv.gz --feedback feedback.csv.gz --qos latency_ms:low
  ballast demo`,
		Version: cli.Version(),
	}
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Try it:", []*cobra.Command{newDemo(), newExample(), newLab()}},
		{"Learn from history:", []*cobra.Command{newAnalyze(), newScore(), newOutliers(), newForecast(), newPlan()}},
		{"Watch and steer:", []*cobra.Command{newServe(), newCredentials(), newStatus(), newPolicy(), newPlace(), newImport(), newExport(), newProxy(), newDoctor()}},
		{"Run the object store:", []*cobra.Command{newNode(), newGateway(), newStore(), newGuarantee(), newBill(), newNFS(), newSite()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID, cmd.Flags().SortFlags = group.title, false
			root.AddCommand(cmd)
		}
	}
	return root
}

func warn(cmd *cobra.Command, warnings []string) {
	for _, w := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", w)
	}
}

func writeJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
