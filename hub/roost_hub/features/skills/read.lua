-- Returns a skill, then its releases, newest first.
--include features/skills/skill
local skill = redis.call('HGET', skills, slug)
if not skill then return false end
local found = {skill}
for _, version in ipairs(redis.call('LRANGE', order, 0, -1)) do
  table.insert(found, redis.call('HGET', releases, version))
end
return found
