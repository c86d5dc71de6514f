-- Make a release the latest, in place of any with its version, and keep its content.
--include features/skills/skill
local release, privacy, new_id = cjson.decode(ARGV[7]), ARGV[8], ARGV[9]
local spools, full = spools_of(release), full_quota(unpack(ARGV, 2, 6))
if full > 0 or redis.call('EXISTS', unpack(spools)) < #spools then
  redis.call('UNLINK', unpack(spools))
  return {full > 0 and 'full' or 'expired', full}
end

local known = decoded(skills, slug)
local skill = known or {id = new_id, created_at = release.published_at, is_private = false}
if privacy ~= '' then skill.is_private = privacy == '1' end
release.is_private, skill.latest = skill.is_private, release
local record = cjson.encode(skill)

-- First, since a store that is out of memory refuses only a script's first write.
redis.call('HSET', skills, slug, record)
drop(release.version)
for _, spool in ipairs(spools) do redis.call('PERSIST', spool) end
redis.call('HSET', releases, release.version, cjson.encode(release))
redis.call('LPUSH', order, release.version)
redis.call('INCRBY', used, release.size)
return {known and 'updated' or 'created', record}
