-- Remove one version of a skill, or all of them. Returns whether there was any.
--include features/skills/skill
local skill, version = decoded(skills, slug), ARGV[2]
if not skill then return false end
for _, each in ipairs(version == '' and redis.call('LRANGE', order, 0, -1) or {version}) do
  if not drop(each) then return false end
end
local newest = redis.call('LINDEX', order, 0)
if not newest then return redis.call('HDEL', skills, slug) end
skill.latest = decoded(releases, newest)
skill.is_private = skill.is_private or skill.latest.is_private
redis.call('HSET', skills, slug, cjson.encode(skill))
return true
