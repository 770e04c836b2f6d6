"""The compiled sums over subjects and diplotypes. They know no design and no method."""
