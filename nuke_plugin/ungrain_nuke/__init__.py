"""ungrain's menu entries for Nuke. Nuke runs these modules, so all but `install` use the standard library only."""
