-- Asked before content is spooled. Returns the number of a quota that has no room, or 0.
--include features/skills/skill
return full_quota(unpack(ARGV, 2, 6))
