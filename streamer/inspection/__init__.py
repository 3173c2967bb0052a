"""From a mask to parts: cleaned, measured, followed from frame to frame, and judged once each."""
