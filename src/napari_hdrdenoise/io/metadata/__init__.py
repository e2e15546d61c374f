"""What files say beside their pixels, in the dialects that several formats share."""
