"""The scripts that write the pages and pictures of results/ and graphs/."""
