--include features/board/writing
local new, project = write.details, key('project', write.project_id)
if new.github_ref and redis.call('HEXISTS', project .. ':refs', new.github_ref) == 1 then
  return refuse('overtaken')
end
if not charge() then return refuse('quota') end

local number = redis.call('INCR', key('post_count'))
redis.call('HSET', key('numbers'), number, write.post_id)
redis.call('HSET', post, 'id', write.post_id, 'project_id', write.project_id, 'number', number,
  'author_id', write.author_id, 'author_name', write.author_name, 'type', new.type,
  'status', 'open', 'created_at', now)
if new.github_ref then
  redis.call('HSET', post, 'github_ref', new.github_ref)
  redis.call('HSET', project .. ':refs', new.github_ref, write.post_id)
end
if new.type == 'plan' then
  redis.call(new.replaces_plan and 'HSET' or 'HSETNX', project, 'plan', write.post_id)
end
set_state(new.state)
add_revision(new.revised)
remember('posts', write.post_id)

notify_mentioned({post_id = write.post_id, by = write.author_name, title = new.title},
  {post_id = write.post_id, by = write.author_name, scope = 'all'})
announce('new_post', {post_id = write.post_id, title = new.title, author = write.author_name})
return cjson.encode(result)
